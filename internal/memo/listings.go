package memo

import (
	"iter"
	"strings"
	"sync"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Scan is like fsys.Scan, but takes a directory's names from a record if the directory's stamp is
// unchanged. set names the record, as for Sum.
func (h Hasher) Scan(set, root string, start fsys.State, filter fsys.Filter) (items iter.Seq[*fsys.Item], count int, err error) {
	if h.Keeper == nil {
		return fsys.Scan(root, start, filter, h.Workers, nil)
	}
	id := digest.OfString("listings " + set + " " + root)
	l := &listings{known: unpackListings(h.Keeper.Recall(id)), began: laggedNow()}
	items, count, err = fsys.Scan(root, start, filter, h.Workers, l)
	if err == nil && l.hasNew && len(l.visited) > breakEvenFiles {
		h.Keeper.Remember(id, packListings(l.visited))
	}
	return items, count, err
}

// A listing holds a directory's stamp and the names in it, joined by slashes.
type listing struct {
	dir   packedStamp
	names string
}

// listings implements fsys.Listings for one walk. It answers from the record of an earlier walk,
// and collects the listings for the next record.
type listings struct {
	known map[packedStamp]string
	began time.Time

	mu      sync.Mutex
	visited []listing // the settled directories that this walk has visited
	hasNew  bool      // some of visited are not in known
}

func (l *listings) Recall(dir fsys.Stamp, names []string) ([]string, bool) {
	stamp := packStamp(dir)
	joined, ok := l.known[stamp]
	if ok {
		l.visit(listing{stamp, joined}, false)
	}
	for joined != "" {
		var name string
		name, joined, _ = strings.Cut(joined, "/")
		names = append(names, name)
	}
	return names, ok
}

func (l *listings) Remember(dir fsys.Stamp, names []string) {
	if dir.Settled(l.began) {
		l.visit(listing{packStamp(dir), strings.Join(names, "/")}, true)
	}
}

func (l *listings) visit(dir listing, isNew bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.visited, l.hasNew = append(l.visited, dir), l.hasNew || isNew
}

func packListings(all []listing) []byte {
	var w wire.Writer
	w.Count(len(all))
	for _, l := range all {
		w.Bytes(l.dir[:])
		w.Text(l.names)
	}
	return w.Buf
}

// unpackListings decodes what packListings returned. It returns nil for a damaged record.
func unpackListings(packed []byte) map[packedStamp]string {
	r := wire.NewReader(packed)
	count := r.Count(len(packed), stampSize)
	known := make(map[packedStamp]string, count)
	for range count {
		var dir packedStamp
		copy(dir[:], r.Bytes())
		known[dir] = r.Text()
	}
	if r.Err() != nil {
		return nil
	}
	return known
}
