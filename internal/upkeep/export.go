package upkeep

import (
	"errors"
	"fmt"
	"io"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/bundle"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/store"
)

// Moved counts the entries that an export, import, push or pull moved, and those that it passed over.
type Moved struct {
	Entries, Skipped int
	Bytes            int64
	// Refused counts the entries that could not be moved, and of which the user was warned.
	Refused int
}

// Export writes the selected entries to w. It skips a damaged entry, with a warning. After an error, what it has
// written is not a complete export.
func (c Local) Export(w io.Writer, sel Selection) (moved Moved, err error) {
	if _, err := c.Signer(); err != nil {
		return moved, err
	}
	list, err := c.List(sel)
	if err != nil {
		return moved, err
	}
	out, err := bundle.NewWriter(w)
	if err != nil {
		return moved, err
	}
	total := totalSize(list)
	sent := map[entry.Blob]bool{}
	for _, s := range list {
		item, err := c.Index.Whole(s.Key)
		if err == nil {
			err = c.exportBlobs(out, item.Entry, sent, func(n int64) { c.Report.Progress("exporting", moved.Bytes+n, total) })
		}
		if _, damaged := errors.AsType[*artifacts.DamageError](err); damaged || errors.Is(err, store.ErrDamaged) || errors.Is(err, store.ErrNotFound) {
			c.leaveOut(s.Key, err)
			moved.Skipped++
			continue
		}
		if err == nil {
			item, err = c.Sign(item)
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

func (c Local) leaveOut(key digest.Key, why error) {
	c.Report.Warn(fmt.Errorf("entry %s is left out: %w", key.Short(), why))
}

// exportBlobs writes those of an entry's blobs that are not in sent yet, and adds them to sent.
func (c Local) exportBlobs(out *bundle.Writer, of *entry.Entry, sent map[entry.Blob]bool, progress func(int64)) error {
	var done int64
	for _, b := range of.Blobs() {
		if sent[b] {
			continue
		}
		content, err := c.Blobs.Open(b)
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

// meter is a reader that adds the bytes that it reads to count, and gives progress the sum.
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
