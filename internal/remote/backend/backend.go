// Package backend makes every supported service look like one store of small
// named values, and serves it to cachier. It knows nothing of entries, and is
// linked only into cachier-remote.
//
// No backend sets a timeout. cachier knows the user's, sees the traffic through
// the meter, and ends this process when a service stalls.
package backend

import (
	"context"
	"errors"
	"fmt"
	"io"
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

// connections is how many a backend keeps open: cachier's default of eight
// transfers, and room for a lease's renewal beside them.
const connections = 10

func open(ctx context.Context, url string, m *meter) (backend, error) {
	scheme, _, _ := strings.Cut(url, "://")
	switch scheme {
	case "redis", "rediss":
		return openRedis(ctx, url, m)
	case "postgres", "postgresql":
		return openPostgres(url, m)
	case "mysql":
		return openMySQL(url, m)
	case "mongodb", "mongodb+srv":
		return openMongo(ctx, url, m)
	case "s3":
		return openS3(ctx, url, m)
	case "http", "https":
		return openHTTP(url, m)
	case "file":
		return openFile(url, m)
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
