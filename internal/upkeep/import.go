package upkeep

import (
	"errors"
	"fmt"
	"io"

	"github.com/cachier-cli/cachier/internal/bundle"
	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/store"
)

// importer holds an import until its last byte is checked.
type importer struct {
	Local

	tx      *cache.Tx
	room    int64       // left within max-size
	checked int64       // room when free space was last checked
	spool   cache.Spool // the entries to commit
	lengths []int
	moved   Moved
	refusal error // of an untrusted entry
}

// Import adds the entries of an export, which nobody need trust: all of them,
// or on an error none. size is for showing progress, and may be zero.
func (c Local) Import(r io.Reader, size int64) (Moved, error) {
	_, err := c.Trust()
	if err == nil {
		err = c.Open()
	}
	if err != nil {
		return Moved{}, err
	}
	im := &importer{Local: c, tx: c.Begin(), room: int64(c.Settings.MaxSize)}
	defer im.tx.Abort()
	if im.spool, err = c.NewSpool(); err != nil {
		return Moved{}, err
	}
	defer im.spool.Close()

	var read int64
	err = bundle.Read(&meter{r, &read, func(n int64) { c.Report.Progress("importing", n, size) }}, im.blob, im.entry)
	if err != nil {
		return Moved{}, err
	}
	if im.refusal != nil {
		err := fmt.Errorf("refused %d of the entries: %w", im.moved.Refused, im.refusal)
		if im.moved.Refused == im.moved.Entries+im.moved.Skipped {
			return Moved{}, err
		}
		c.Report.Warn(err)
	}
	if err := im.tx.CommitAll(im.spooled); err != nil {
		return Moved{}, err
	}
	return im.moved, nil
}

// take claims room for what is about to be written. It evicts nothing: the file may yet prove bad.
func (im *importer) take(size int64) error {
	const checkEvery, leastSize = 1 << 20, 512
	if im.room -= max(size, leastSize); im.room < 0 {
		return hint.With(fmt.Errorf("it holds more than the cache's max-size %s", im.Settings.MaxSize), "raise max-size, or export fewer entries")
	}
	if im.checked == 0 || im.checked-im.room >= checkEvery {
		im.checked = im.room
		if free, err := fsys.FreeSpace(im.Dir); err == nil && free-size < int64(im.Settings.MinFree) {
			return fmt.Errorf("it would leave less than min-free %s", im.Settings.MinFree)
		}
	}
	return nil
}

func (im *importer) blob(b entry.Blob, content io.Reader) error {
	if err := im.take(b.Size); err != nil {
		return err
	}
	return im.tx.Put(b, content)
}

func (im *importer) entry(sealed entry.Sealed) error {
	packed := sealed.Pack()
	if err := im.take(int64(len(packed))); err != nil {
		return err
	}
	item, err := im.Accept(im.tx, cache.Offer{Sealed: sealed})
	_, untrusted := errors.AsType[cache.UntrustedError](err)
	if untrusted {
		im.refusal, im.moved.Refused = err, im.moved.Refused+1
	}
	switch {
	case untrusted, errors.Is(err, cache.ErrSuperseded), errors.Is(err, cache.ErrTooLarge):
		im.moved.Skipped++
		return nil
	case err != nil && item.Entry != nil:
		return fmt.Errorf("entry %s: %w", item.Key.Short(), err)
	case err != nil:
		return err
	}
	im.moved.Entries++
	im.moved.Bytes += item.Size()
	im.lengths = append(im.lengths, len(packed))
	_, err = im.spool.Write(packed)
	return err
}

func (im *importer) spooled(yield func(store.Item, error) bool) {
	var offset int64
	for _, length := range im.lengths {
		packed := make([]byte, length)
		var item store.Item
		_, err := im.spool.ReadAt(packed, offset)
		if err == nil {
			item.Sealed, err = entry.Unpack(packed)
		}
		if item.Foreign = true; err == nil {
			item.Entry, err = entry.Open(item.Sealed)
		}
		if offset += int64(length); !yield(item, err) {
			return
		}
	}
}
