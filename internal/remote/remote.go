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
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

// Options say how to reach a remote.
type Options struct {
	URL     string
	Timeout time.Duration
	Workers int // transfers at once
}

// maxWorkers bounds the chunks in memory, and the connections that a server sees.
const maxWorkers = 32

// A Remote is an open connection. Its methods may be called concurrently.
type Remote struct {
	helper  *helper
	root    string
	workers int
	codec   *codec
}

// A shelf holds one kind of value. Each value is named by 64 hex digits.
type shelf string

const (
	heads    shelf = "entry" // by key
	chunks   shelf = "chunk" // by the digest of what it holds a part of
	variants shelf = "base"  // the keys of a traced call's entries, by its key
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

// Connect starts the helper for a remote.
func Connect(ctx context.Context, o Options) (*Remote, error) {
	a, err := parseAddress(o.URL)
	if err != nil {
		return nil, err
	}
	h, err := startHelper(a, o.Timeout)
	if err != nil {
		return nil, err
	}
	if _, err := h.ask(ctx, protocol.Frame{Word: protocol.Open, Arg: protocol.Version, Body: []byte(a.url)}, nil); err != nil {
		h.close()
		return nil, err
	}
	workers := max(1, min(o.Workers, maxWorkers))
	return &Remote{helper: h, root: path.Join(a.prefix, layout), workers: workers, codec: newCodec(workers)}, nil
}

// Err returns the failure that ended the connection, if there was one.
func (r *Remote) Err() error { return context.Cause(r.helper.alive) }

// Close ends the helper.
func (r *Remote) Close() { r.helper.close() }

func (r *Remote) ask(ctx context.Context, word protocol.Word, s shelf, name id, body []byte) ([]byte, error) {
	return r.helper.ask(ctx, protocol.Frame{Word: word, Arg: r.root + "/" + string(s) + "/" + name.String(), Body: body}, nil)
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
	last, err := r.helper.ask(ctx, protocol.Frame{Word: protocol.List, Arg: r.root + "/" + string(s)}, read)
	if err == nil {
		err = read(last)
	}
	if err != nil {
		return nil, err
	}
	return slices.Collect(maps.Keys(names)), nil
}
