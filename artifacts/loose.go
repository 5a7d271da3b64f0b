package artifacts

import (
	"io"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
)

// These methods serve programs that store one result at a time. They all use one batch, which TakeAdded ends.

// PutFile is Batch.PutFile.
func (s *Store) PutFile(path string) (entry.Blob, fsys.Stamp, error) { return s.loose.PutFile(path) }

// Put is Batch.Put.
func (s *Store) Put(b entry.Blob, r io.Reader) error { return s.loose.Put(b, r) }

// Capture is Batch.Capture.
func (s *Store) Capture(l *Listing) error { return s.loose.Capture(l) }

// Publish is Batch.PutStreams.
func (r *Recorder) Publish() error { return r.store.loose.PutStreams(r) }

// TakeAdded returns the blobs that the methods above have written since its last call, except those that another batch
// holds. The caller can discard them if no entry names them.
func (s *Store) TakeAdded() (added []digest.Digest) {
	s.loose.End(func(unheld []digest.Digest) { added = unheld })
	return added
}
