// Package remote carries entries between machines. It lays
// them out as small named values, which a helper program stores: this package
// links no network client. All that comes back is untrusted.
//
// Three rules keep a remote sound without transactions. An entry's chunks are
// written before its head and removed after it, so a visible entry is whole. A
// chunk's name follows from the blobs in it, so writers never disagree. And a
// reader checks everything, so whatever else happens costs only a miss.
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
	// PauseFiles shares the pauses with other processes.
	PauseFiles PauseFiles
	// Paused, if set, is told once of each pause. It must not use the Remote.
	Paused func(*PausedError)
}

// maxWorkers bounds the chunks in memory, and the connections that a server sees.
const maxWorkers = 32

// A Remote may be used by any number of goroutines, which share one helper and its connections.
type Remote struct {
	link    *link
	root    string
	workers int
	codec   *codec
	// transfers bounds the chunks under way, so that a small request queues behind few of them.
	transfers *slots
	// listed says that this account may list. A service has no cause to hide a miss from it.
	listed atomic.Bool
}

// A shelf holds one kind of value. Each value is named by 64 hex digits.
type shelf string

const (
	heads    shelf = "entry" // by key
	chunks   shelf = "chunk" // by the digest of what it holds a part of
	variants shelf = "base"  // the keys of a traced call's entries, by its key; and a family's latest
	leases   shelf = "lease" // by key
	claims   shelf = "claim" // chunks whose head is yet to come, by chance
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

// CheckURL reports what is wrong with a remote's URL, without quoting it.
func CheckURL(url string) error {
	_, err := parseAddress(url)
	return err
}

// New returns a remote, and starts nothing until it is used.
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

// Connect is New, and starts the helper.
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

// Connected reports whether a helper runs, and has not failed.
func (r *Remote) Connected() bool { return r.link.isConnected() }

// Paused returns the PausedError that a request of the kind would get now, if any.
func (r *Remote) Paused(k Kind) error { return r.link.paused(k) }

// Resume tries again a remote that has failed since a time, and ends its pause if it answers.
func (r *Remote) Resume(ctx context.Context, since time.Time) {
	r.link.resume(ctx, since, r.request(protocol.Get, heads, id{}, nil))
}

// Close ends the helper. A later request would start another.
func (r *Remote) Close() { r.link.hangUp() }

// kinds says what a refusal of each request pauses. Only a writer asks has.
var kinds = map[protocol.Word]Kind{protocol.Has: Writes, protocol.Put: Writes, protocol.Delete: Removals, protocol.Swap: Leases}

func (r *Remote) request(word protocol.Word, s shelf, name id, body []byte) request {
	frame := protocol.Frame{Word: word, Arg: r.root + "/" + string(s) + "/" + name.String(), Body: body}
	return request{Frame: frame, kind: kinds[word], routine: s == leases}
}

func (r *Remote) ask(ctx context.Context, word protocol.Word, s shelf, name id, body []byte) ([]byte, error) {
	value, err := r.link.ask(ctx, r.request(word, s, name, body))
	// Sweep must not take the chunks of an entry that it can't read for garbage.
	if hidden, ok := errors.AsType[*HiddenError](err); ok && r.listed.Load() {
		return nil, errors.New(hidden.said)
	}
	return value, err
}

func (r *Remote) get(ctx context.Context, s shelf, name id) ([]byte, error) {
	return r.ask(ctx, protocol.Get, s, name, nil)
}

func (r *Remote) has(ctx context.Context, s shelf, name id) (bool, error) {
	return found(r.ask(ctx, protocol.Has, s, name, nil))
}

func (r *Remote) put(ctx context.Context, s shelf, name id, value []byte) error {
	_, err := r.ask(ctx, protocol.Put, s, name, value)
	return err
}

func (r *Remote) delete(ctx context.Context, s shelf, name id) error {
	_, err := found(r.ask(ctx, protocol.Delete, s, name, nil))
	return err
}

// swap replaces the one-line value old, or none if old is empty.
func (r *Remote) swap(ctx context.Context, s shelf, name id, old, value string) (bool, error) {
	return found(r.ask(ctx, protocol.Swap, s, name, []byte(old+"\n"+value)))
}

func found(_ []byte, err error) (bool, error) {
	if errors.Is(err, ErrAbsent) {
		return false, nil
	}
	return err == nil, err
}

// maxListed bounds the memory that a listing can claim, at about a gigabyte.
const maxListed = 10_000_000

// list leaves out any name that cachier wouldn't make, so nothing else is ever deleted.
func (r *Remote) list(ctx context.Context, s shelf) ([]id, error) {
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
	last, err := r.link.ask(ctx, request{Frame: protocol.Frame{Word: protocol.List, Arg: r.root + "/" + string(s)}, more: read})
	if err == nil {
		err = read(last)
	}
	if err != nil {
		return nil, err
	}
	r.listed.Store(true)
	return slices.Collect(maps.Keys(names)), nil
}
