package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/remote"
	"github.com/cachier-cli/cachier/store"
)

// Shared is the remote as the object of a subcommand. Unlike a call, it tries a
// remote that is paused, and its failure is an error.
type Shared struct{ e *Engine }

// Remote returns the remote of the engine's settings.
func (e *Engine) Remote() Shared { return Shared{e} }

// access is what a subcommand does to a remote.
type access bool

const (
	reading access = false
	writing access = true
)

func (s Shared) open(a access) error {
	e := s.e
	switch {
	case e.settings.Remote == "":
		return hint.With(errors.New("no remote is set"), "give --remote URL, or set CACHIER_REMOTE")
	case e.settings.Memory:
		return errors.New("--memory never uses a remote")
	case a == writing && e.settings.ReadOnly:
		return errors.New("this would change the remote, and read-only is set")
	case a == writing && !e.writesRemote():
		return hint.With(errors.New("this would change the remote, and remote-mode is read-only"), "add --remote-mode read-write")
	case e.tier.conn != nil:
		return nil
	}
	if err := e.loadKeys(); err != nil {
		return err
	}
	return e.aboutRemote(e.connect())
}

// done names the remote in a subcommand's error, or else lifts its pause.
func (s Shared) done(err error) error {
	if err == nil && s.e.cacheDir() != "" {
		s.e.pause().End()
	}
	if isUsage(err) {
		return err
	}
	return s.e.aboutRemote(err)
}

// keys returns the keys that a selection's call or prefixes lead to, or all
// that list gives. A call or a whole key needs no listing.
func (s Shared) keys(sel Selection, list func(context.Context) ([]digest.Key, error)) ([]digest.Key, error) {
	if sel.Call {
		_ = s.e.open() // it only makes the key faster
		c, err := s.e.keyedCall()
		if err != nil {
			return nil, err
		}
		variants, err := s.e.tier.conn.Variants(context.Background(), c.key)
		return append(variants, c.key), err
	}
	all := sync.OnceValues(func() ([]digest.Key, error) { return list(context.Background()) })
	if len(sel.Keys) == 0 {
		return all()
	}
	var keys []digest.Key
	for _, prefix := range sel.Keys {
		prefix = strings.ToLower(prefix)
		key, partial := digest.ParseKey(prefix)
		matches := []digest.Key{key}
		if partial != nil {
			listed, err := all()
			if err != nil {
				return nil, err
			}
			matches = slices.DeleteFunc(slices.Clone(listed), func(k digest.Key) bool { return !strings.HasPrefix(k.String(), prefix) })
		}
		if len(matches) > 1 {
			return nil, hint.With(fmt.Errorf("%d keys start with %s", len(matches), prefix), "give more digits")
		}
		if len(matches) == 1 && !slices.Contains(keys, matches[0]) {
			keys = append(keys, matches[0])
		}
	}
	return keys, nil
}

// walk visits the selected entries. No filter can be applied to a damaged one, so it is visited only without any.
func (s Shared) walk(sel Selection, what string, visit remote.Visitor) error {
	keys, err := s.keys(sel, s.e.tier.conn.Keys)
	if err != nil {
		return err
	}
	filters := sel
	filters.Call, filters.Keys = false, nil
	var seen int64
	return s.e.tier.conn.Walk(context.Background(), keys, func(key digest.Key, found *remote.Entry, damage error) error {
		s.e.report.Progress(what, seen, int64(len(keys)))
		seen++
		if damage != nil && filters.isAll() || damage == nil && sel.filters(rowOf(found)) {
			return visit(key, found, damage)
		}
		return nil
	})
}

// rowOf is an entry as the index would list it. A remote counts no hits.
func rowOf(e *remote.Entry) *store.Summary {
	return &store.Summary{
		Key: e.Key, Labels: e.Labels, Freshness: e.Freshness,
		Stored: e.Stored, Fresh: e.Fresh(), Used: e.Stored, Duration: e.Duration, Size: e.Size(),
	}
}

// List returns the remote's selected entries, in no order.
func (s Shared) List(sel Selection) (list []Summary, err error) {
	if err := s.open(reading); err != nil {
		return nil, err
	}
	list, _, err = s.list(sel)
	return list, s.done(err)
}

// list warns of the entries that it leaves out for damage, and counts them.
func (s Shared) list(sel Selection) (list []Summary, damaged int, err error) {
	err = s.walk(sel, "listing", func(key digest.Key, found *remote.Entry, damage error) error {
		if damage != nil {
			damaged++
			s.leaveOut(key, damage)
		} else {
			list = append(list, summaryOf(rowOf(found)))
		}
		return nil
	})
	return list, damaged, err
}

func (s Shared) leaveOut(key digest.Key, why error) {
	s.e.report.Warn(fmt.Errorf("entry %s is left out: %w", key.Short(), why))
}

// Unlock drops the leases on a selection's call or keys, or all, and counts them.
func (s Shared) Unlock(sel Selection) (dropped int, err error) {
	if err := s.open(writing); err != nil {
		return 0, err
	}
	ctx, conn := context.Background(), s.e.tier.conn
	leased, err := conn.Leased(ctx)
	if err != nil {
		return 0, s.done(err)
	}
	keys, err := s.keys(sel, func(context.Context) ([]digest.Key, error) { return leased, nil })
	for _, key := range keys {
		if err == nil && slices.Contains(leased, key) {
			err = conn.Unlock(ctx, key)
			dropped++
		}
	}
	return dropped, s.done(err)
}
