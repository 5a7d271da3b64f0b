package tier

import (
	"context"
	"errors"
	"io"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/parallel"
	"github.com/cachier-cli/cachier/internal/remote"
	"github.com/cachier-cli/cachier/store"
)

// Download stores a remote's entry in the cache, and fetches those of its blobs that the cache lacks. mend sets
// cache.Offer.Mend. With --read-only the entry is not committed, and the blobs are removed when the cache is closed. A
// *remote.DamageError means that the remote's content is damaged, and the errors of cache.Accept mean that the entry
// was refused.
func (t *Tier) Download(conn *remote.Remote, found *remote.Entry, mend bool, progress remote.Progress) (store.Item, error) {
	c, keep := t.cache, t.cache.Store
	if c.Settings.ReadOnly {
		keep = c.Borrow
	}
	load := func(tx *cache.Tx, e *entry.Entry) error {
		lacking, size := t.lacking(tx, e.Blobs())
		if !c.Settings.ReadOnly {
			if err := c.Index.Reserve(size); err != nil {
				return err
			}
		}
		put := func(b entry.Blob, content io.Reader) error { return asDamage(tx.Put(b, content)) }
		return conn.Fetch(context.Background(), found, func(b entry.Blob) bool { return lacking[b] }, put, progress)
	}
	item, err := keep(func(tx *cache.Tx) (store.Item, error) {
		return c.Accept(tx, cache.Offer{Sealed: found.Sealed, Mend: mend, Load: load})
	})
	return item, asDamage(err)
}

// lacking returns those of blobs that are missing or damaged in the cache, and their total size.
func (t *Tier) lacking(tx *cache.Tx, blobs []entry.Blob) (lacking map[entry.Blob]bool, size int64) {
	here := make([]bool, len(blobs))
	_ = parallel.Each(len(blobs), t.cache.Settings.FileWorkers(), func(i int) error {
		here[i] = tx.Has(blobs[i])
		return nil
	})
	lacking = make(map[entry.Blob]bool, len(blobs))
	for i, b := range blobs {
		if !here[i] {
			lacking[b] = true
			size += b.Size
		}
	}
	return lacking, size
}

// asDamage turns an error about content that doesn't match its entry into a *remote.DamageError.
func asDamage(err error) error {
	if errors.Is(err, artifacts.ErrMismatch) || errors.Is(err, artifacts.ErrMalformed) {
		return &remote.DamageError{Cause: err}
	}
	return err
}

// UploadOf returns an upload of item that reads its blobs from the cache. It does not sign the item.
func (t *Tier) UploadOf(item store.Item, progress remote.Progress) remote.Upload {
	return remote.Upload{
		Entry: item.Entry, Sealed: item.Sealed, Progress: progress,
		Open: func(b entry.Blob) (remote.Content, error) { return t.cache.Blobs.OpenUnchecked(b) },
	}
}
