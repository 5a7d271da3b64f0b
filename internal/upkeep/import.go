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

// importer is an import under way. It keeps the blobs in a transaction and the entries in a spool, so that nothing is
// committed until the whole export has been checked.
type importer struct {
	Local

	tx      *cache.Tx
	room    int64       // the bytes that may still be written within max-size
	checked int64       // the value of room when the free space was last checked
	spool   cache.Spool // the entries to commit
	lengths []int       // the length of each entry in the spool
	moved   Moved
	refusal error // why the last untrusted entry was refused
}

// Import adds the entries of an export, which needn't be trusted. It skips an entry that is untrusted, too large, or no
// fresher than the cache's own. After an error it has added nothing. It is an error if every entry is untrusted. size
// is the length of r, for showing progress, and may be zero.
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

// claimRoom accounts for size bytes that are about to be written. It returns an error if the import would exceed
// max-size, or leave less than min-free. It evicts nothing, because the export may yet prove bad.
func (im *importer) claimRoom(size int64) error {
	const checkEvery, leastSize = 1 << 20, 512
	im.room -= max(size, leastSize)
	if im.room < 0 {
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
	if err := im.claimRoom(b.Size); err != nil {
		return err
	}
	return im.tx.Put(b, content)
}

func (im *importer) entry(sealed entry.Sealed) error {
	packed := sealed.Pack()
	if err := im.claimRoom(int64(len(packed))); err != nil {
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

// spooled yields the accepted entries, which it reads back from the spool.
func (im *importer) spooled(yield func(store.Item, error) bool) {
	var offset int64
	for _, length := range im.lengths {
		packed := make([]byte, length)
		var item store.Item
		_, err := im.spool.ReadAt(packed, offset)
		if err == nil {
			item.Sealed, err = entry.Unpack(packed)
		}
		item.Foreign = true
		if err == nil {
			item.Entry, err = entry.Open(item.Sealed)
		}
		offset += int64(length)
		if !yield(item, err) {
			return
		}
	}
}
