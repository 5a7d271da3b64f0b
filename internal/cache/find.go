package cache

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/store"
)

// ErrNoEntry means that the entry that a subcommand was asked about does not exist.
var ErrNoEntry = errors.New("no such entry")

// KeyByPrefix returns the key in the index that starts with the given hex digits. Its errors are those of OnlyKey, or
// say that prefix is not hex.
func (c *Cache) KeyByPrefix(prefix string) (digest.Key, error) {
	keys, err := c.Index.WithPrefix(strings.ToLower(prefix))
	if err != nil {
		return digest.Key{}, err
	}
	return OnlyKey(keys, prefix)
}

// OnlyKey returns the single key in matches, which are the keys that start with prefix. It returns ErrNoEntry if there
// is none, and another error if there are several.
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
	case errors.Is(err, store.ErrNotFound), err == nil && item.IsRecord():
		err = fmt.Errorf("%w: %s", ErrNoEntry, prefix)
	case errors.Is(err, store.ErrDamaged):
		err = hint.With(err, "remove it with: cachier clear "+key.Short())
	}
	return item, err
}
