package cache

import (
	"errors"
	"iter"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/store"
)

// Tx is a transaction, which owns the blobs of a result until an entry names them. Begin one, put the blobs through
// its Batch, and then Commit the entry or Abort. An entry is final once it is committed, so it may then be uploaded.
type Tx struct {
	*artifacts.Batch
	cache *Cache
}

// Begin starts a transaction in a cache that is open. Defer its Abort.
func (c *Cache) Begin() *Tx { return &Tx{c.Blobs.NewBatch(), c} }

// Commit adds an entry, whose blobs have been put, to the index, and ends the transaction. Readers see the old entry or
// all of the new one. The errors are those of store.Store.Commit, and after an error the transaction is still open.
func (tx *Tx) Commit(item store.Item) error {
	err := tx.cache.Index.Commit(item)
	if err == nil && !item.IsRecord() { // A record names no blobs, so those of its run are left for Abort.
		tx.End(nil)
	}
	return err
}

// CommitAll is like Commit for any number of entries, which are committed all together or not at all. It ends the
// transaction in either case.
func (tx *Tx) CommitAll(items iter.Seq2[store.Item, error]) error {
	err := tx.cache.Index.CommitAll(items)
	tx.Abort() // An import may bring blobs that no committed entry names.
	return err
}

// Abort removes the blobs that this transaction added, unless an entry or another transaction needs them.
// It does nothing after Commit.
func (tx *Tx) Abort() {
	tx.End(func(added []digest.Digest) {
		blobs := make([]entry.Blob, len(added))
		for i, d := range added {
			blobs[i].Digest = d
		}
		_, _ = tx.cache.Index.Discard(blobs, false) // Whatever stays is an orphan, which gc removes.
	})
}

// Store begins a transaction, calls fill to put a result's blobs in it, and commits the item that fill returns. If a
// blob is removed or the index is replaced before the commit, Store calls fill again, up to three times in all. After
// an error the transaction is aborted.
func (c *Cache) Store(fill func(*Tx) (store.Item, error)) (item store.Item, err error) {
	const tries = 3
	tx := c.Begin()
	defer tx.Abort()
	for range tries {
		if item, err = fill(tx); err == nil {
			err = tx.Commit(item)
		}
		if !errors.Is(err, store.ErrReset) && !errors.Is(err, store.ErrVanished) && !errors.Is(err, artifacts.ErrMissing) {
			break
		}
	}
	return item, err
}

// Borrow is like Store, but doesn't commit the entry, and calls fill only once. The blobs stay until the cache is
// closed.
func (c *Cache) Borrow(fill func(*Tx) (store.Item, error)) (store.Item, error) {
	return fill(c.borrowed)
}
