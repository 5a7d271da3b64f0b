// Package upkeep inspects and maintains a cache, for subcommands such as ls, show, gc, verify, export and import. It
// runs no command.
//
// Local has the operations on the local cache, and Remote those on the remote. Most take a Selection, which picks the
// entries to work on. They return their results as values for the package cmd to print, and give only warnings and
// progress to the cache's Reporter.
package upkeep

import (
	"errors"
	"slices"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/units"
	"github.com/cachier-cli/cachier/store"
)

// Local is the local cache, with the operations that subcommands perform on it. Each operation opens the cache if it is
// not open yet.
type Local struct{ *cache.Cache }

// Selection picks entries. An entry must meet every field that is set, so the zero value picks all entries.
type Selection struct {
	// Call picks the entries of the call with this key.
	Call digest.Key
	// Keys picks by the first hex digits of keys.
	Keys []string

	Name      string
	Tags      []string // any of them
	Profile   string
	Stale     bool
	OlderThan units.Optional // since stored
}

// Summary is an entry as a listing shows it.
type Summary = store.Summary

// IsStale reports whether an entry has expired under the limits that it was stored with.
func IsStale(row *Summary) bool { return cache.Expired(row.Fresh, row.Freshness) != nil }

// NamesEntries reports whether the user expects particular entries to exist.
func (sel *Selection) NamesEntries() bool { return !sel.Call.IsZero() || len(sel.Keys) > 0 }

// IsAll reports whether nothing narrows the selection.
func (sel *Selection) IsAll() bool { return !sel.NamesEntries() && !sel.hasFilters() }

func (sel *Selection) hasFilters() bool {
	return sel.Name != "" || len(sel.Tags) > 0 || sel.Profile != "" || sel.Stale || sel.OlderThan.Set
}

// filters reports whether an entry meets all the selection's fields other than Call and Keys.
func (sel *Selection) filters(row *Summary) bool {
	return (sel.Name == "" || row.Name == sel.Name) &&
		(sel.Profile == "" || row.Profile == sel.Profile) &&
		(len(sel.Tags) == 0 || slices.ContainsFunc(sel.Tags, func(tag string) bool { return slices.Contains(row.Tags, tag) })) &&
		(!sel.OlderThan.Set || clock.Now().Sub(row.Stored) >= sel.OlderThan.Duration) &&
		(!sel.Stale || IsStale(row))
}

// List returns the selected entries, in no order.
func (c Local) List(sel Selection) ([]Summary, error) {
	rows, err := c.listWithRecords(sel)
	return withoutRecords(rows), err
}

// withoutRecords drops the records of unproven runs. They are removed and evicted as entries are, but are never shown or counted.
func withoutRecords(rows []Summary) []Summary {
	return slices.DeleteFunc(rows, func(row Summary) bool { return row.Unproven })
}

func (c Local) listWithRecords(sel Selection) ([]Summary, error) {
	if err := c.Open(); err != nil {
		return nil, err
	}
	var rows []Summary
	keys, err := c.selectedKeys(sel)
	switch {
	case err != nil:
	case sel.NamesEntries():
		rows, err = c.Index.Summaries(keys)
	default:
		rows, err = c.Index.List()
	}
	return slices.DeleteFunc(rows, func(row Summary) bool { return !sel.filters(&row) }), err
}

func keysOf(list []Summary) []digest.Key {
	keys := make([]digest.Key, len(list))
	for i := range list {
		keys[i] = list[i].Key
	}
	return keys
}

func totalSize(list []Summary) (total int64) {
	for i := range list {
		total += list[i].Size
	}
	return total
}

// selectedKeys returns the keys that a selection's call or prefixes lead to.
func (c Local) selectedKeys(sel Selection) (keys []digest.Key, err error) {
	if !sel.Call.IsZero() {
		keys, err = c.Index.Variants(sel.Call)
		return append(keys, sel.Call), err
	}
	return resolvePrefixes(sel.Keys, c.KeyByPrefix)
}

// resolvePrefixes returns the key that each prefix leads to, without duplicates. It skips a prefix that matches no key.
func resolvePrefixes(prefixes []string, resolve func(string) (digest.Key, error)) (keys []digest.Key, err error) {
	for _, prefix := range prefixes {
		key, err := resolve(prefix)
		switch {
		case errors.Is(err, cache.ErrNoEntry):
		case err != nil:
			return nil, err
		case !slices.Contains(keys, key):
			keys = append(keys, key)
		}
	}
	return keys, nil
}
