package engine

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/bundle"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/remote/signing"
	"github.com/cachier-cli/cachier/store"
)

// Moved counts the entries that an export or import moved, and those that it passed over.
type Moved struct {
	Entries, Skipped int
	Bytes            int64
}

// CreateTemp makes a new file in dir, which a sweep removes if this process is killed.
func (e *Engine) CreateTemp(dir string) (*os.File, error) {
	if err := e.open(); err != nil {
		return nil, err
	}
	return os.OpenFile(e.blobs.TempPath(dir), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
}

// Export writes the selected entries to w, less any that are damaged.
func (e *Engine) Export(w io.Writer, sel Selection) (moved Moved, err error) {
	signer, err := signing.LoadSigner(e.settings.SignKey)
	if err != nil {
		return moved, err
	}
	list, err := e.List(sel)
	if err != nil {
		return moved, err
	}
	out, err := bundle.NewWriter(w)
	if err != nil {
		return moved, err
	}
	var total int64
	for _, s := range list {
		total += s.Size
	}
	sent := map[entry.Blob]bool{}
	for _, s := range list {
		item, err := e.index.Whole(s.Key)
		if err == nil {
			err = e.exportBlobs(out, item.Entry, sent, func(n int64) { e.report.Progress("exporting", moved.Bytes+n, total) })
		}
		if _, damaged := errors.AsType[*artifacts.DamageError](err); damaged || errors.Is(err, store.ErrDamaged) || errors.Is(err, store.ErrNotFound) {
			e.report.Warn(fmt.Errorf("entry %s is left out: %w", s.Key.Short(), err))
			moved.Skipped++
			continue
		}
		// A key vouches for what this machine made, not for what it was sent.
		if err == nil && !item.Foreign {
			item.Sealed = signer.Sign(item.Sealed)
		}
		if err == nil {
			err = out.Entry(s.Key, item.Sealed)
		}
		if err != nil {
			return moved, err
		}
		moved.Entries++
		moved.Bytes += s.Size
	}
	return moved, out.Close()
}

func (e *Engine) exportBlobs(out *bundle.Writer, of *entry.Entry, sent map[entry.Blob]bool, progress func(int64)) error {
	var done int64
	for _, b := range of.Blobs() {
		if sent[b] {
			continue
		}
		content, err := e.blobs.Open(b)
		if err != nil {
			return err
		}
		err = out.Blob(b, &meter{content, &done, progress})
		_ = content.Close()
		if err != nil {
			return err
		}
		sent[b] = true
	}
	return nil
}

// meter tells how much has been read.
type meter struct {
	io.Reader
	count    *int64
	progress func(int64)
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.Reader.Read(p)
	*m.count += int64(n)
	m.progress(*m.count)
	return n, err
}
