// Package backend makes every supported service look like the same store of small named values, and
// serves that store to cachier. It knows nothing of entries, and is linked only into
// cachier-remote.
//
// [Serve] reads requests, opens the backend that the URL's scheme selects, and runs each later
// request in its own goroutine.
//
// A backend doesn't time out a request or wait to retry it, since that is cachier's job. The server
// reports the traffic that its meter counts, and the cause of each error. From those, cachier decides
// when to retry, to pause the remote or to end this process.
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
	// get returns a value, or errNegative if there is none.
	get(ctx context.Context, name string) ([]byte, error)
	// has returns nil if the value exists and errNegative if not, without transferring it.
	has(ctx context.Context, name string) error
	// put creates or replaces a value. Readers see either the old value or all of the new.
	put(ctx context.Context, name string, value []byte) error
	// delete removes a value. It is no error if there is none.
	delete(ctx context.Context, name string) error
	// list yields the last segment of each name directly below dir, at least once and in any order.
	// It may yield deeper names too. A long search yields "" from time to time, to show that it is
	// making progress.
	list(ctx context.Context, dir string, yield func(leaf string)) error
	// swap atomically stores value if the present value equals old, or if there is none and old is
	// empty. Otherwise it returns errNegative.
	swap(ctx context.Context, name string, old, value []byte) error
	io.Closer
}

// errNegative is the ordinary negative answer, which is sent as protocol.No: the value is absent,
// or was not swapped.
var errNegative = errors.New("no")

// An unsupported error says what a service lacks.
type unsupported string

func (u unsupported) Error() string { return string(u) }

// A setup holds what every backend is opened with: the meter that counts its traffic, and the
// limits that cachier passed.
type setup struct {
	*meter
	protocol.Limits
	// ownRetries leaves the client libraries' own retries on. It is set for the first release of
	// cachier, which passes no limits and never retries.
	ownRetries bool
}

func newSetup() setup {
	limits, given := protocol.GivenLimits()
	if !given {
		limits.Connections = 10 // the first release's default of eight transfers, and room for a lease
	}
	return setup{new(meter), limits, !given}
}

// applyTo makes an HTTP transport dial through the meter, bounds its connections, and lets it keep
// all of them open. By default a transport dials whenever no connection is idle, and closes the
// surplus afterwards.
func (s setup) applyTo(t *http.Transport) {
	t.DialContext, t.MaxConnsPerHost, t.MaxIdleConnsPerHost = s.DialContext, s.Connections, s.Connections
}

// open returns the backend for a URL's scheme. Most backends don't connect until their first
// request.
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

// readValue reads a value, but at most one byte more than protocol.MaxBody, so that an oversized
// value can't exhaust memory.
func readValue(r io.Reader) ([]byte, error) {
	return io.ReadAll(io.LimitReader(r, protocol.MaxBody+1))
}

// negativeIfZero returns errNegative if a request succeeded but affected no value, and otherwise
// err.
func negativeIfZero(n int64, err error) error {
	if err == nil && n == 0 {
		return errNegative
	}
	return err
}

// bounds returns two strings such that exactly the names below dir sort between them.
func bounds(dir string) (after, before string) {
	return dir + "/", dir + string(rune('/'+1))
}
