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

// Download brings an entry and its blobs into the cache. mend is as for cache.Offer. With --read-only the
// index never sees the entry, and the blobs go again when the cache is closed.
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

// lacking returns those of blobs that aren't here and sound, and their size.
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

// asDamage blames the remote for content that is not what its entry says.
func asDamage(err error) error {
	if errors.Is(err, artifacts.ErrMismatch) || errors.Is(err, artifacts.ErrMalformed) {
		return &remote.DamageError{Cause: err}
	}
	return err
}

// UploadOf returns the upload of an entry as it is.
func (t *Tier) UploadOf(item store.Item, progress remote.Progress) remote.Upload {
	return remote.Upload{
		Entry: item.Entry, Sealed: item.Sealed, Progress: progress,
		Open: func(b entry.Blob) (remote.Content, error) { return t.cache.Blobs.OpenUnchecked(b) },
	}
}
