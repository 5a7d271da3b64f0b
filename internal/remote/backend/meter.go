package backend

import (
	"context"
	"net"
	"sync/atomic"
)

// A meter counts the bytes that go to and from a service. Network backends dial through it, so that
// it sees all their traffic.
type meter struct {
	moved     atomic.Int64 // the bytes since the last report
	connected atomic.Bool  // whether any dial has succeeded
	// otherWaits counts the waits under way for something other than the service, such as
	// credentials. They have their own time limit, and must not look like a stalled service.
	otherWaits atomic.Int64
}

func (m *meter) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	return m.dial(ctx, new(net.Dialer), network, address)
}

func (m *meter) dial(ctx context.Context, d *net.Dialer, network, address string) (net.Conn, error) {
	conn, err := d.DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	m.connected.Store(true)
	return &meteredConn{conn, m}, nil
}

type meteredConn struct {
	net.Conn
	meter *meter
}

func (c *meteredConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.meter.moved.Add(int64(n))
	return n, err
}

// Write writes p in pieces and counts each piece. Otherwise a large value on a slow line would show
// no traffic until it was all sent, and would look like a stall.
func (c *meteredConn) Write(p []byte) (written int, err error) {
	const piece = 64 << 10
	for written < len(p) && err == nil {
		var n int
		n, err = c.Conn.Write(p[written:min(written+piece, len(p))])
		c.meter.moved.Add(int64(n))
		written += n
	}
	return written, err
}
