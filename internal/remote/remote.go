// Package remote carries entries between machines.
//
// A remote is a store of small named values. A helper program reads and writes them, so that this
// package links no network client. An entry is stored as a head, which is named by its key and
// holds its record, and as chunks, which hold its blobs. Other values list a traced call's entries,
// name a command's latest entry, hold the lease of a running call, and claim the chunks of an
// upload under way. docs/remote-protocol.md gives the layout.
//
// A remote has no transactions, and nothing that it returns is trusted. Three rules make that safe.
// An entry's chunks are written before its head and removed after it, so a visible entry is
// complete. A chunk's name follows from the blobs in it, so two writers of a name write the same
// content. And a reader checks everything, so any other failure costs only a miss.
//
// A request passes through three layers. [Remote] turns entries into values. Its link retries a
// request, and pauses a remote that fails. The link's helper speaks to the helper process.
package remote

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

// Options say how to reach a remote.
type Options struct {
	URL     string
	Timeout time.Duration
	Workers int // requests at once, and so connections
	// PauseFiles, if set, shares the remote's pauses with other processes.
	PauseFiles PauseFiles
	// Paused, if set, is called once for each pause. It must not use the Remote.
	Paused func(*PausedError)
}

// maxWorkers bounds the chunks in memory, and the connections that a server sees.
const maxWorkers = 32

// A Remote reads and writes the entries at one URL. Any number of goroutines may use it, and they
// share one helper and its connections.
//
// Any method that sends a request may return a *PausedError, which means that the remote has failed
// or has refused that kind of request, or an error that is errors.ErrUnsupported, which means that
// the service lacks the operation.
type Remote struct {
	link    *link
	root    string // the start of every value's name
	workers int
	codec   *codec
	// transfers bounds the chunks in transit, so that a small request waits behind few of them.
	transfers *slots
	// listed says that a listing has succeeded. A service has no reason to hide a miss from an
	// account that may list, so from then on a HiddenError is a real refusal.
	listed atomic.Bool
}

// A valueDir is the directory on the remote that holds one kind of value. Each value in it is named
// by 64 hex digits.
type valueDir string

const (
	heads    valueDir = "entry" // each entry's head, named by its key
	chunks   valueDir = "chunk" // pieces of packs, named by the pack and the index in it
	variants valueDir = "base"  // the keys of each traced call's entries, and each family's latest key
	leases   valueDir = "lease" // the lease of each running call, named by its key
	claims   valueDir = "claim" // the chunks of each upload under way, under a random name
)

// layout is in every name, so that a later layout can share a server with this one.
const layout = "cachier-v1"

// id is the last part of a value's name.
type id = digest.Digest

// A DamageError means that the remote works, but what it holds for an entry is
// not what a writer stored.
type DamageError struct{ Cause error }

func (e *DamageError) Error() string { return e.Cause.Error() }
func (e *DamageError) Unwrap() error { return e.Cause }

func damaged(format string, args ...any) error { return &DamageError{fmt.Errorf(format, args...)} }

// IsDamage reports whether err is a DamageError.
func IsDamage(err error) bool { return errors.As(err, new(*DamageError)) }

// CheckURL returns an error if a remote's URL is malformed. The error doesn't quote the URL, which
// may hold a password.
func CheckURL(url string) error {
	_, err := parseAddress(url)
	return err
}

// New returns a Remote, which starts no helper until its first request. An error means that the URL
// is malformed.
func New(o Options) (*Remote, error) {
	a, err := parseAddress(o.URL)
	if err != nil {
		return nil, err
	}
	workers := max(1, min(o.Workers, maxWorkers))
	return &Remote{
		link: &link{address: a, limits: protocol.Limits{Connections: workers, Timeout: o.Timeout}, slots: newSlots(workers), pauses: newPauses(o)},
		root: path.Join(a.prefix, layout), workers: workers, codec: newCodec(workers), transfers: newSlots(workers),
	}, nil
}

// Connect is like New, but also starts the helper and waits until it has opened the URL.
func Connect(ctx context.Context, o Options) (*Remote, error) {
	r, err := New(o)
	if err != nil {
		return nil, err
	}
	if _, err := r.link.ask(ctx, request{Frame: protocol.Frame{Word: protocol.Open}}); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

// Connected reports whether a helper is running and has not failed.
func (r *Remote) Connected() bool { return r.link.isConnected() }

// Paused returns the PausedError that a request of the kind would get now, if any.
func (r *Remote) Paused(k Kind) error { return r.link.paused(k) }

// Resume ends the pause of a remote that failed after the given time, if it answers a test request
// now. It sends no request until as much time has passed since the failure as the failure took.
func (r *Remote) Resume(ctx context.Context, since time.Time) {
	r.link.resume(ctx, since, r.request(protocol.Get, heads, id{}, nil))
}

// Close ends the helper. A later request would start another.
func (r *Remote) Close() { r.link.hangUp() }

// pauseKinds gives the Kind that is paused when the service refuses a request. Has counts as a
// write, because only an upload sends it.
var pauseKinds = map[protocol.Word]Kind{protocol.Has: Writes, protocol.Put: Writes, protocol.Delete: Removals, protocol.Swap: Leases}

func (r *Remote) request(word protocol.Word, dir valueDir, name id, body []byte) request {
	frame := protocol.Frame{Word: word, Arg: r.root + "/" + string(dir) + "/" + name.String(), Body: body}
	return request{Frame: frame, kind: pauseKinds[word], periodic: dir == leases}
}

// ask sends a request about one value, and returns the body of the reply. Its errors are those of
// link.ask, except that a HiddenError becomes a plain error once a listing has succeeded.
func (r *Remote) ask(ctx context.Context, word protocol.Word, dir valueDir, name id, body []byte) ([]byte, error) {
	value, err := r.link.ask(ctx, r.request(word, dir, name, body))
	// If a forbidden entry counted as absent, Sweep would delete its chunks.
	if hidden, ok := errors.AsType[*HiddenError](err); ok && r.listed.Load() {
		return nil, errors.New(hidden.text)
	}
	return value, err
}

func (r *Remote) get(ctx context.Context, dir valueDir, name id) ([]byte, error) {
	return r.ask(ctx, protocol.Get, dir, name, nil)
}

func (r *Remote) has(ctx context.Context, dir valueDir, name id) (bool, error) {
	return found(r.ask(ctx, protocol.Has, dir, name, nil))
}

func (r *Remote) put(ctx context.Context, dir valueDir, name id, value []byte) error {
	_, err := r.ask(ctx, protocol.Put, dir, name, value)
	return err
}

func (r *Remote) delete(ctx context.Context, dir valueDir, name id) error {
	_, err := found(r.ask(ctx, protocol.Delete, dir, name, nil))
	return err
}

// swap atomically replaces a value if it equals old, or creates it if it is absent and old is
// empty. It reports whether it did so. old must not contain a newline.
func (r *Remote) swap(ctx context.Context, dir valueDir, name id, old, value string) (bool, error) {
	return found(r.ask(ctx, protocol.Swap, dir, name, []byte(old+"\n"+value)))
}

// found turns the result of a request into a boolean. ErrAbsent gives false and no error.
func found(_ []byte, err error) (bool, error) {
	if errors.Is(err, ErrAbsent) {
		return false, nil
	}
	return err == nil, err
}

// maxListed bounds the names in a listing, and so its memory, to about a gigabyte.
const maxListed = 10_000_000

// list returns the names in a directory. It leaves out any name that cachier would not make, so
// that cachier never deletes another program's values.
func (r *Remote) list(ctx context.Context, dir valueDir) ([]id, error) {
	names, lines := map[id]struct{}{}, 0
	read := func(page []byte) error {
		for line := range strings.SplitSeq(string(page), "\n") {
			if name, err := digest.Parse(line); err == nil {
				names[name] = struct{}{}
			}
			lines++
		}
		if lines > maxListed {
			return fmt.Errorf("the remote lists more than the limit of %d names", maxListed)
		}
		return nil
	}
	last, err := r.link.ask(ctx, request{Frame: protocol.Frame{Word: protocol.List, Arg: r.root + "/" + string(dir)}, more: read})
	if err == nil {
		err = read(last)
	}
	if err != nil {
		return nil, err
	}
	r.listed.Store(true)
	return slices.Collect(maps.Keys(names)), nil
}
