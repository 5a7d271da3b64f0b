package remotetest

import (
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
)

// A Relay stands between a client and a test's server, to watch or spoil the traffic.
type Relay struct {
	URL         string // the server's, with the relay's address
	Connections atomic.Int64
	Sent        atomic.Int64 // bytes from clients
}

// A Spoiler sees each piece of traffic before it is passed on, with the
// number of bytes before it in its direction, and may take its time.
type Spoiler func(toServer bool, before int64)

// NewRelay relays to server in pieces of at most the given size. spoil may be nil.
func NewRelay(t *testing.T, server Server, piece int, spoil Spoiler) *Relay {
	t.Helper()
	listener, err := net.Listen("tcp", FreeAddr())
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	r := &Relay{URL: strings.Replace(server.URL, server.Addr, listener.Addr().String(), 1)}
	var received atomic.Int64
	pass := func(to, from net.Conn, count *atomic.Int64) {
		defer to.Close()
		buf := make([]byte, piece)
		for {
			n, err := from.Read(buf)
			if before := count.Add(int64(n)) - int64(n); n > 0 && spoil != nil {
				spoil(count == &r.Sent, before)
			}
			if _, writeErr := to.Write(buf[:n]); err != nil || writeErr != nil {
				return
			}
		}
	}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			r.Connections.Add(1)
			upstream, err := net.Dial("tcp", server.Addr)
			if err != nil {
				_ = client.Close()
				continue
			}
			go pass(upstream, client, &r.Sent)
			go pass(client, upstream, &received)
		}
	}()
	return r
}

// Silent accepts connections, reads what comes, and never says a word.
func Silent(t *testing.T) (addr string) {
	t.Helper()
	listener, err := net.Listen("tcp", FreeAddr())
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				_, _ = io.Copy(io.Discard, conn)
			}()
		}
	}()
	return listener.Addr().String()
}
