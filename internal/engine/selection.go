package engine

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/units"
	"github.com/cachier-cli/cachier/store"
)

// ErrNoEntry is the "no" of a subcommand that needs an entry.
var ErrNoEntry = errors.New("no such entry")

// Selection picks entries. Its parts intersect, and its zero value picks all.
type Selection struct {
	// Call picks the entries of the call in the settings.
	Call bool
	// Keys picks by the first hex digits of keys.
	Keys []string

	Name      string
	Tags      []string // any of them
	Profile   string
	Stale     bool
	OlderThan units.Optional // since stored
}

// Summary is an entry as a listing shows it.
type Summary struct {
	store.Summary
	// Stale goes by the limits that the entry was stored with.
	Stale bool
}

func summaryOf(row *store.Summary) Summary {
	why, _ := judgeAge(row.Fresh, row.Freshness)
	return Summary{*row, why != nil}
}

// filters reports whether a selection's filters let an entry through.
func (sel *Selection) filters(row *store.Summary) bool {
	return (sel.Name == "" || row.Name == sel.Name) &&
		(sel.Profile == "" || row.Profile == sel.Profile) &&
		(len(sel.Tags) == 0 || slices.ContainsFunc(sel.Tags, func(tag string) bool { return slices.Contains(row.Tags, tag) })) &&
		(!sel.OlderThan.Set || clock.Now().Sub(row.Stored) >= sel.OlderThan.Duration) &&
		(!sel.Stale || summaryOf(row).Stale)
}

// List returns the selected entries, in no order.
func (e *Engine) List(sel Selection) ([]Summary, error) {
	if err := e.open(); err != nil {
		return nil, err
	}
	var rows []store.Summary
	keys, err := e.selectedKeys(sel)
	switch {
	case err != nil:
	case sel.Call || len(sel.Keys) > 0:
		rows, err = e.index.Summaries(keys)
	default:
		rows, err = e.index.List()
	}
	var list []Summary
	for i := range rows {
		if sel.filters(&rows[i]) {
			list = append(list, summaryOf(&rows[i]))
		}
	}
	return list, err
}

func keysOf(list []Summary) []digest.Key {
	keys := make([]digest.Key, len(list))
	for i := range list {
		keys[i] = list[i].Key
	}
	return keys
}

// selectedKeys returns the keys that a selection's call or prefixes lead to.
func (e *Engine) selectedKeys(sel Selection) (keys []digest.Key, err error) {
	if sel.Call {
		c, err := e.keyedCall()
		if err != nil {
			return nil, err
		}
		keys, err = e.index.Variants(c.key)
		return append(keys, c.key), err
	}
	for _, prefix := range sel.Keys {
		switch key, err := e.resolve(prefix); {
		case errors.Is(err, ErrNoEntry):
		case err != nil:
			return nil, err
		case !slices.Contains(keys, key):
			keys = append(keys, key)
		}
	}
	return keys, nil
}

func (e *Engine) resolve(prefix string) (digest.Key, error) {
	keys, err := e.index.WithPrefix(strings.ToLower(prefix))
	switch {
	case err != nil:
		return digest.Key{}, err
	case len(keys) == 0:
		return digest.Key{}, fmt.Errorf("%w: %s", ErrNoEntry, prefix)
	case len(keys) > 1:
		return digest.Key{}, hint.With(fmt.Errorf("%d keys start with %s", len(keys), prefix), "give more digits")
	}
	return keys[0], nil
}

func (e *Engine) byPrefix(prefix string) (store.Item, error) {
	if err := e.open(); err != nil {
		return store.Item{}, err
	}
	key, err := e.resolve(prefix)
	if err != nil {
		return store.Item{}, err
	}
	item, err := e.index.Whole(key)
	switch {
	case errors.Is(err, store.ErrNotFound):
		err = fmt.Errorf("%w: %s", ErrNoEntry, prefix)
	case errors.Is(err, store.ErrDamaged):
		err = hint.With(err, "remove it with: cachier clear "+key.Short())
	}
	return item, err
}
