package tier

import (
	"context"
	"errors"
	"io"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/parallel"
	"github.com/cachier-cli/cachier/internal/remote"
	"github.com/cachier-cli/cachier/store"
)

// Download brings an entry and its blobs into the cache. With --read-only the
// index never sees it, and the blobs go again when the cache is closed.
func (t *Tier) Download(conn *remote.Remote, found *remote.Entry, mend bool, progress remote.Progress) (item store.Item, err error) {
	c := t.cache
	accept := func() (store.Item, error) {
		return c.Accept(found.Sealed, mend, func(e *entry.Entry) (err error) {
			lacking, size := t.lacking(e.Blobs())
			if !c.Settings.ReadOnly {
				err = c.Index.Reserve(size)
			}
			if err != nil {
				return err
			}
			return conn.Fetch(context.Background(), found, func(b entry.Blob) bool { return lacking[b] }, t.put, progress)
		})
	}
	if c.Settings.ReadOnly {
		item, err = accept()
	} else {
		item, err = c.Commit(accept)
	}
	return item, asDamage(err)
}

// lacking returns those of blobs that aren't here and sound, and their size.
func (t *Tier) lacking(blobs []entry.Blob) (lacking map[entry.Blob]bool, size int64) {
	here, store := make([]bool, len(blobs)), t.cache.Blobs
	_ = parallel.Each(len(blobs), store.Hasher.Workers, func(i int) error {
		here[i] = store.Has(blobs[i]) && store.Verify(blobs[i]) == nil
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

func (t *Tier) put(b entry.Blob, content io.Reader) error {
	return asDamage(t.cache.Blobs.Put(b, content))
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
		Open: func(b entry.Blob) (remote.Content, error) {
			file, _, err := fsys.Open(t.cache.Blobs.Path(b.Digest))
			return file, err
		},
	}
}
