package cache

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/store"
)

// ErrNoEntry is the "no" of a subcommand that needs an entry.
var ErrNoEntry = errors.New("no such entry")

// KeyByPrefix returns the one key that starts with some hex digits, or ErrNoEntry.
func (c *Cache) KeyByPrefix(prefix string) (digest.Key, error) {
	keys, err := c.Index.WithPrefix(strings.ToLower(prefix))
	if err != nil {
		return digest.Key{}, err
	}
	return OnlyKey(keys, prefix)
}

// OnlyKey returns the one of the keys that a prefix has matched, or ErrNoEntry.
func OnlyKey(matches []digest.Key, prefix string) (digest.Key, error) {
	switch {
	case len(matches) == 0:
		return digest.Key{}, fmt.Errorf("%w: %s", ErrNoEntry, prefix)
	case len(matches) > 1:
		return digest.Key{}, hint.Errorf("give more digits", "%d keys start with %s", len(matches), prefix)
	}
	return matches[0], nil
}

// ByPrefix opens the cache, and returns the entry whose key starts with prefix, or ErrNoEntry.
func (c *Cache) ByPrefix(prefix string) (store.Item, error) {
	if err := c.Open(); err != nil {
		return store.Item{}, err
	}
	key, err := c.KeyByPrefix(prefix)
	if err != nil {
		return store.Item{}, err
	}
	item, err := c.Index.Whole(key)
	switch {
	case errors.Is(err, store.ErrNotFound):
		err = fmt.Errorf("%w: %s", ErrNoEntry, prefix)
	case errors.Is(err, store.ErrDamaged):
		err = hint.With(err, "remove it with: cachier clear "+key.Short())
	}
	return item, err
}
