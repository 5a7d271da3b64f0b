package upkeep

import (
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

// Remote is the remote as the object of a subcommand. Unlike a call, it tries a
// remote that is paused, and its failure is an error.
type Remote struct {
	cache Local
	tier  *tier.Tier
	conn  *remote.Remote // from open to done
}

// Remote returns the remote of the cache's settings.
func (c Local) Remote() *Remote { return &Remote{cache: c, tier: tier.New(c.Cache)} }

// access is what a subcommand does to a remote.
type access bool

const (
	reading access = false
	writing access = true
)

func (r *Remote) open(a access) (err error) {
	switch s := r.cache.Settings; {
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

// done hangs up. It names the remote in a subcommand's error, or else lifts its pauses.
func (r *Remote) done(err error) error {
	r.conn.Close()
	if err == nil && r.cache.Settings.Dir != "" {
		r.tier.Pauses().End()
	}
	return r.tier.Name(err)
}

// keys returns the keys that a selection's call or prefixes lead to, or all
// that list gives. A call or a whole key needs no listing.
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

// walk visits the selected entries. No filter can be applied to a damaged one, so it is visited only without any.
func (r *Remote) walk(sel Selection, what string, visit remote.Visitor) error {
	keys, err := r.keys(sel, r.conn.Keys)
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

// rowOf is an entry as the index would list it. A remote counts no hits.
func rowOf(e *remote.Entry) *Summary {
	return &Summary{
		Key: e.Key, Labels: e.Labels, Freshness: e.Freshness,
		Stored: e.Stored, Fresh: e.Fresh(), Used: e.Stored, Duration: e.Duration, Size: e.Size(),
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

// list warns of the entries that it leaves out for damage, and counts them.
func (r *Remote) list(sel Selection) (list []Summary, damaged int, err error) {
	err = r.walk(sel, "listing", func(key digest.Key, found *remote.Entry, damage error) error {
		if damage != nil {
			damaged++
			r.cache.leaveOut(key, damage)
		} else {
			list = append(list, *rowOf(found))
		}
		return nil
	})
	return list, damaged, err
}

// Unlock drops the leases on a selection's call or keys, or all, and counts them.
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
