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
	// Cuts is how many of the next replies are to break off half way, with their connections.
	Cuts atomic.Int64
}

// A Spoiler sees each piece of traffic before it is passed on, with the
// number of bytes before it in its direction, and may take its time.
type Spoiler func(toServer bool, before int64)

// NewRelay relays to server in pieces of at most the given size. spoil may be nil.
func NewRelay(t *testing.T, server Server, piece int, spoil Spoiler) *Relay {
	t.Helper()
	r := new(Relay)
	var received atomic.Int64
	pass := func(to, from net.Conn, count *atomic.Int64) {
		defer to.Close()
		buf := make([]byte, piece)
		for {
			n, err := from.Read(buf)
			if before := count.Add(int64(n)) - int64(n); n > 0 && spoil != nil {
				spoil(count == &r.Sent, before)
			}
			if left := r.Cuts.Load(); n > 0 && count == &received && left > 0 && r.Cuts.CompareAndSwap(left, left-1) {
				n, err = n/2, io.EOF
			}
			if _, writeErr := to.Write(buf[:n]); err != nil || writeErr != nil {
				return
			}
		}
	}
	r.URL = strings.Replace(server.URL, server.Addr, listen(t, func(client net.Conn) {
		r.Connections.Add(1)
		if upstream, err := net.Dial("tcp", server.Addr); err == nil {
			go pass(upstream, client, &r.Sent)
			pass(client, upstream, &received)
		}
	}), 1)
	return r
}

// Silent accepts connections, reads what comes, and never says a word.
func Silent(t *testing.T) (addr string) {
	t.Helper()
	return listen(t, func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) })
}

// listen gives each connection to serve, and then closes it.
func listen(t *testing.T, serve func(net.Conn)) (addr string) {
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
				serve(conn)
			}()
		}
	}()
	return listener.Addr().String()
}
