package upkeep

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/remote"
	"github.com/cachier-cli/cachier/internal/tier"
)

// Remote is the remote, with the operations that subcommands perform on it. Each operation connects, and disconnects
// when it is done. Unlike a call, an operation tries a remote that is paused, and returns the remote's failure as an
// error.
type Remote struct {
	cache Local
	tier  *tier.Tier
	conn  *remote.Remote // set by open, and closed by done
}

// Remote returns the remote of the cache's settings.
func (c Local) Remote() *Remote { return &Remote{cache: c, tier: tier.New(c.Cache)} }

// access is what a subcommand does to a remote.
type access bool

const (
	reading access = false
	writing access = true
)

// open connects to the remote. It fails if none is set, or if the settings forbid this kind of access.
func (r *Remote) open(a access) (err error) {
	s := r.cache.Settings
	switch {
	case s.Memory:
		return errors.New("--memory never uses a remote")
	case s.Remote == "":
		return hint.With(errors.New("no remote is set"), "give --remote URL, or set CACHIER_REMOTE")
	case a == writing && s.ReadOnly:
		return errors.New("this would change the remote, and read-only is set")
	case a == writing && !r.tier.Writes():
		return hint.With(errors.New("this would change the remote, and remote-mode is read-only"), "add --remote-mode read-write")
	}
	if err := r.tier.LoadKeys(); err != nil {
		return err
	}
	r.conn, err = r.tier.Connect()
	return r.tier.Name(err)
}

// done disconnects, and returns the operation's error with the remote's name in front. If there was no error, the
// remote works, so done ends its pauses.
func (r *Remote) done(err error) error {
	r.conn.Close()
	if err == nil && r.cache.Settings.Dir != "" {
		r.tier.Pauses().End()
	}
	return r.tier.Name(err)
}

// keys returns the keys that a selection's call or prefixes lead to. If it has neither, keys returns all that list
// gives. It calls list only if it must, which it need not for a call or a whole key.
func (r *Remote) keys(sel Selection, list func(context.Context) ([]digest.Key, error)) ([]digest.Key, error) {
	if !sel.Call.IsZero() {
		variants, err := r.conn.Variants(context.Background(), sel.Call)
		if errors.Is(err, remote.ErrAbsent) {
			err = nil
		}
		return append(variants, sel.Call), err
	}
	all := sync.OnceValues(func() ([]digest.Key, error) { return list(context.Background()) })
	if len(sel.Keys) == 0 {
		return all()
	}
	return resolvePrefixes(sel.Keys, func(prefix string) (digest.Key, error) {
		prefix = strings.ToLower(prefix)
		if key, partial := digest.ParseKey(prefix); partial == nil {
			return key, nil
		}
		listed, err := all()
		if err != nil {
			return digest.Key{}, err
		}
		return cache.OnlyKey(slices.DeleteFunc(slices.Clone(listed), func(k digest.Key) bool { return !strings.HasPrefix(k.String(), prefix) }), prefix)
	})
}

// entryKeys returns the keys of the entries that a selection may cover. As in the index, a call's key that has no entry
// of its own stands for the call's latest.
func (r *Remote) entryKeys(sel Selection) ([]digest.Key, error) {
	if len(sel.Keys) == 0 {
		return r.keys(sel, r.conn.Keys)
	}
	named, err := r.keys(sel, func(ctx context.Context) ([]digest.Key, error) {
		keys, err := r.conn.Keys(ctx)
		if err != nil {
			return nil, err
		}
		bases, err := r.conn.Bases(ctx)
		keys = append(keys, bases...)
		slices.SortFunc(keys, func(a, b digest.Key) int { return bytes.Compare(a[:], b[:]) })
		return slices.Compact(keys), err
	})
	var keys []digest.Key
	for _, key := range named {
		key, err := r.conn.Resolve(context.Background(), key)
		if err != nil && !errors.Is(err, remote.ErrAbsent) {
			return nil, err
		}
		if !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	return keys, err
}

// walk calls visit for each selected entry, and shows its progress as what. A damaged entry can't be tested against
// filters, so it is visited only if the selection has none.
func (r *Remote) walk(sel Selection, what string, visit remote.Visitor) error {
	keys, err := r.entryKeys(sel)
	if err != nil {
		return err
	}
	var seen int64
	return r.conn.Walk(context.Background(), keys, func(key digest.Key, found *remote.Entry, damage error) error {
		r.cache.Report.Progress(what, seen, int64(len(keys)))
		seen++
		if damage != nil && !sel.hasFilters() || damage == nil && sel.filters(rowOf(found)) {
			return visit(key, found, damage)
		}
		return nil
	})
}

// rowOf returns a remote's entry as the index would list it. A remote counts no hits.
func rowOf(e *remote.Entry) *Summary {
	return &Summary{
		Key: e.Key, Labels: e.Labels, Freshness: e.Freshness,
		Stored: e.Stored, Fresh: e.Fresh(), Used: e.Stored, Duration: e.Duration, Size: e.Size(), Unproven: e.IsRecord(),
	}
}

// List returns the remote's selected entries, in no order.
func (r *Remote) List(sel Selection) (list []Summary, err error) {
	if err := r.open(reading); err != nil {
		return nil, err
	}
	list, _, err = r.list(sel)
	return list, r.done(err)
}

// list returns the selected entries. It warns of each damaged entry, and returns their number.
func (r *Remote) list(sel Selection) (list []Summary, damaged int, err error) {
	err = r.walk(sel, "listing", func(key digest.Key, found *remote.Entry, damage error) error {
		if damage != nil {
			damaged++
			r.cache.leaveOut(key, damage)
		} else if !found.IsRecord() {
			list = append(list, *rowOf(found))
		}
		return nil
	})
	return list, damaged, err
}

// Unlock drops the leases on a selection's call or keys, or all leases if it has neither. It returns how many it
// dropped.
func (r *Remote) Unlock(sel Selection) (dropped int, err error) {
	if err := r.open(writing); err != nil {
		return 0, err
	}
	ctx, conn := context.Background(), r.conn
	leased, err := conn.Leased(ctx)
	if err != nil {
		return 0, r.done(err)
	}
	keys, err := r.keys(sel, func(context.Context) ([]digest.Key, error) { return leased, nil })
	for _, key := range keys {
		if err == nil && slices.Contains(leased, key) {
			err = conn.Unlock(ctx, key)
			dropped++
		}
	}
	return dropped, r.done(err)
}
