package engine

import (
	"fmt"
	"io"
	"os"

	"github.com/cachier-cli/cachier/internal/bundle"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/remote/signing"
	"github.com/cachier-cli/cachier/keying"
	"github.com/cachier-cli/cachier/store"
)

// openForeign decodes an entry that this cache didn't write, and checks all but its blobs.
func openForeign(sealed entry.Sealed) (store.Item, error) {
	e, err := entry.Open(sealed)
	if err == nil {
		_, err = keying.ReadParts(sealed.Parts)
	}
	return store.Item{Found: store.Found{Entry: e, Foreign: true}, Sealed: sealed}, err
}

// importer holds an import until its last byte is checked.
type importer struct {
	*Engine
	trust signing.Trust

	arrived map[entry.Blob]bool
	room    int64    // left within max-size
	checked int64    // room when free space was last looked at
	spool   *os.File // the entries to commit
	lengths []int
	moved   Moved
	refusal error // of an untrusted entry
	refused int
}

// Import adds the entries of an export, which nobody need trust: all of them,
// or on an error none. size is for showing progress, and may be zero.
func (e *Engine) Import(r io.Reader, size int64) (Moved, error) {
	e.warnOfEmptyTrust()
	trust, err := signing.LoadTrust(e.settings.TrustKeys)
	if err == nil {
		err = e.open()
	}
	if err != nil {
		return Moved{}, err
	}
	im := &importer{Engine: e, trust: trust, arrived: map[entry.Blob]bool{}, room: int64(e.settings.MaxSize)}
	if im.spool, err = e.newSpool(); err != nil {
		return Moved{}, err
	}
	defer closeSpool(im.spool)
	// Even a good import may hold blobs that only skipped entries name.
	defer e.settleBlobs(true)

	var read int64
	err = bundle.Read(&meter{r, &read, func(n int64) { e.report.Progress("importing", n, size) }}, im.blob, im.entry)
	if err != nil {
		return Moved{}, err
	}
	if im.refusal != nil {
		err := fmt.Errorf("refused %d of the entries: %w", im.refused, im.refusal)
		if im.refused == im.moved.Entries+im.moved.Skipped {
			return Moved{}, err
		}
		e.report.Warn(err)
	}
	if err := e.index.CommitAll(im.spooled); err != nil {
		return Moved{}, err
	}
	return im.moved, nil
}

// take claims room for what is about to be written. It evicts nothing: the file may yet prove bad.
func (im *importer) take(size int64) error {
	const lookEvery, leastSize = 1 << 20, 512
	if im.room -= max(size, leastSize); im.room < 0 {
		return hint.With(fmt.Errorf("it holds more than the cache's max-size %s", im.settings.MaxSize), "raise max-size, or export fewer entries")
	}
	if im.checked == 0 || im.checked-im.room >= lookEvery {
		im.checked = im.room
		if free, err := fsys.FreeSpace(im.dir); err == nil && free-size < int64(im.settings.MinFree) {
			return fmt.Errorf("it would leave less than min-free %s", im.settings.MinFree)
		}
	}
	return nil
}

func (im *importer) blob(b entry.Blob, content io.Reader) error {
	if err := im.take(b.Size); err != nil {
		return err
	}
	im.arrived[b] = true
	return im.blobs.Put(b, content)
}

func (im *importer) entry(sealed entry.Sealed) error {
	packed := sealed.Pack()
	if err := im.take(int64(len(packed))); err != nil {
		return err
	}
	item, err := openForeign(sealed)
	if err != nil {
		return err
	}
	for _, b := range item.Blobs() {
		if !im.arrived[b] {
			return fmt.Errorf("entry %s names blob %s, which is not in the file", item.Key.Short(), b.Digest)
		}
	}
	if err := im.blobs.CheckStreams(item.Streams); err != nil {
		return fmt.Errorf("entry %s: %w", item.Key.Short(), err)
	}
	if err := im.trust.Check(sealed); err != nil {
		im.refusal, im.refused = err, im.refused+1
		im.moved.Skipped++
		return nil
	}
	if have, err := im.index.Lookup(item.Key); err == nil && !have.Fresh().Before(item.Fresh()) || item.Size() > int64(im.settings.EntrySizeLimit) {
		im.moved.Skipped++
		return nil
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
		if err == nil {
			item, err = openForeign(item.Sealed)
		}
		if offset += int64(length); !yield(item, err) {
			return
		}
	}
}
