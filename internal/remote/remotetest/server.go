package remotetest

import (
	"math/rand/v2"
	"net"
	"os"
	"strconv"
	"sync"
	"testing"
)

// A Server runs until its test ends.
type Server struct {
	URL  string
	Addr string // host and port
	// Reader is the URL of an account that can only read, and Limited of one that may have two connections, if there are such.
	Reader, Limited string
	// Kill ends the server at once.
	Kill func()
}

// Env returns the environment of a client. It keeps the AWS SDK away from the
// user's own credentials and from the instance metadata service.
func Env() map[string]string {
	return map[string]string{
		"AWS_EC2_METADATA_DISABLED": "true", "AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test",
		"AWS_CONFIG_FILE": os.DevNull, "AWS_SHARED_CREDENTIALS_FILE": os.DevNull, "AWS_PROFILE": "",
	}
}

var portsTaken sync.Map

// FreeAddr returns a loopback address where nothing listens. Its port lies below
// those that the kernel gives to clients, so it stays free until it is used.
func FreeAddr() string {
	for {
		addr := "127.0.0.1:" + strconv.Itoa(20000+rand.IntN(12000))
		if _, taken := portsTaken.LoadOrStore(addr, true); taken {
			continue
		}
		if listener, err := net.Listen("tcp", addr); err == nil && listener.Close() == nil {
			return addr
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
