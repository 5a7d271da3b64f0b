// Package backend makes every supported service look like one store of small
// named values, and serves it to cachier. It knows nothing of entries, and is
// linked only into cachier-remote.
//
// No backend sets a timeout, or waits to try again. cachier sees the traffic through
// the meter and each error's cause, and decides when to retry, pause or end this process.
package backend

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

// A backend stores values of up to protocol.MaxBody bytes, under names that
// pass protocol.ValidName. Its methods are called concurrently.
type backend interface {
	// get returns errNo if there is no such value.
	get(ctx context.Context, name string) ([]byte, error)
	// has is get without the transfer.
	has(ctx context.Context, name string) error
	// put replaces the value. Readers see the old one or all of the new.
	put(ctx context.Context, name string, value []byte) error
	// delete succeeds if there is no such value, too.
	delete(ctx context.Context, name string) error
	// list yields the last segment of each name directly below dir, at least
	// once and in any order. It may yield deeper names too. A long search
	// yields "" after each step, to show that it is getting on.
	list(ctx context.Context, dir string, yield func(leaf string)) error
	// swap puts value if the present one is old, or if there is none and old is
	// empty, in one atomic step. Otherwise it returns errNo.
	swap(ctx context.Context, name string, old, value []byte) error
	io.Closer
}

// errNo is the ordinary negative answer: absent, or not swapped.
var errNo = errors.New("no")

// An unsupported error says what a service lacks.
type unsupported string

func (u unsupported) Error() string { return string(u) }

// A setup is what every backend is opened with.
type setup struct {
	*meter
	protocol.Limits
	// ownRetries leaves the clients' retries on, for a cachier that makes none.
	ownRetries bool
}

func newSetup() setup {
	limits, given := protocol.GivenLimits()
	if !given {
		limits.Connections = 10 // its default of eight transfers, and room for a lease beside them
	}
	return setup{new(meter), limits, !given}
}

// applyTo bounds a transport's connections, and keeps them all. Otherwise it
// dials whenever none is idle, and drops the surplus.
func (s setup) applyTo(t *http.Transport) {
	t.DialContext, t.MaxConnsPerHost, t.MaxIdleConnsPerHost = s.DialContext, s.Connections, s.Connections
}

func open(ctx context.Context, url string, s setup) (backend, error) {
	scheme, _, _ := strings.Cut(url, "://")
	switch scheme {
	case "redis", "rediss":
		return openRedis(ctx, url, s)
	case "postgres", "postgresql":
		return openPostgres(url, s)
	case "mysql":
		return openMySQL(url, s)
	case "mongodb", "mongodb+srv":
		return openMongo(ctx, url, s)
	case "s3":
		return openS3(ctx, url, s)
	case "http", "https":
		return openHTTP(url, s)
	case "file":
		return openFile(url, s.meter)
	}
	return nil, unsupported(fmt.Sprintf("unknown scheme %q", scheme))
}

// readValue reads one byte more than a value may have, which get's caller notices.
func readValue(r io.Reader) ([]byte, error) {
	return io.ReadAll(io.LimitReader(r, protocol.MaxBody+1))
}

// yes turns a count of affected values into an answer.
func yes(n int64, err error) error {
	if err == nil && n == 0 {
		return errNo
	}
	return err
}

// bounds returns the names between which all those below dir sort.
func bounds(dir string) (after, before string) {
	return dir + "/", dir + string(rune('/'+1))
}
