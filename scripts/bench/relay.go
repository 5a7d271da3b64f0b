//go:build unix

package main

import (
	"net"
	"sync"
	"time"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

// The line to a remote that is far away.
const (
	roundTrip      = 40 * time.Millisecond
	bytesPerSecond = 100_000_000 / 8
)

// relay returns an address that leads to server over such a line. It has no slow start and loses nothing.
func (b *bench) relay(server string) (addr string) {
	listener := rig.Must(net.Listen("tcp", "127.0.0.1:0"))
	b.onClose(func() { _ = listener.Close() })
	var up, down line
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer client.Close()
				time.Sleep(roundTrip) // TCP's handshake
				if upstream, err := net.Dial("tcp", server); err == nil {
					go up.carry(upstream, client)
					down.carry(client, upstream)
				}
			}()
		}
	}()
	return listener.Addr().String()
}

// A line is one direction, which all connections share.
type line struct {
	mu   sync.Mutex
	free time.Time // when all that it was given has been sent
}

// arrival returns when n more bytes would reach the other end.
func (l *line) arrival(n int) time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := time.Now(); l.free.Before(now) {
		l.free = now
	}
	l.free = l.free.Add(time.Duration(n) * time.Second / bytesPerSecond)
	return l.free.Add(roundTrip / 2)
}

func (l *line) carry(to, from net.Conn) {
	type packet struct {
		data []byte
		due  time.Time
	}
	const size, window = 16 << 10, 32 // enough under way for one connection to fill the line
	underWay := make(chan packet, window)
	go func() {
		defer close(underWay)
		for {
			data := make([]byte, size)
			n, err := from.Read(data)
			if err != nil {
				return
			}
			underWay <- packet{data[:n], l.arrival(n)}
		}
	}()
	defer to.Close()
	for p := range underWay {
		time.Sleep(time.Until(p.due))
		_, _ = to.Write(p.data) // if that end has gone, the other direction closes from
	}
}
