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

// Scan is fsys.Scan that doesn't read a directory whose stamp proves its names
// unchanged. set names the record, as for Sum.
func (h Hasher) Scan(set, root string, start fsys.State, filter fsys.Filter) (items iter.Seq[*fsys.Item], count int, err error) {
	if h.Keeper == nil {
		return fsys.Scan(root, start, filter, h.Workers, nil)
	}
	id := digest.OfString("listings " + set + " " + root)
	l := &listings{known: unpackListings(h.Keeper.Recall(id)), began: trustedNow()}
	items, count, err = fsys.Scan(root, start, filter, h.Workers, l)
	if err == nil && l.learnt && len(l.met) > worthFiles {
		h.Keeper.Remember(id, packListings(l.met))
	}
	return items, count, err
}

// listing is a directory's names, with slashes between.
type listing struct {
	dir   packedStamp
	names string
}

// listings is the fsys.Listings of one walk.
type listings struct {
	known map[packedStamp]string
	began time.Time

	mu     sync.Mutex
	met    []listing
	learnt bool // some of met were not known
}

func (l *listings) Recall(dir fsys.Stamp, names []string) ([]string, bool) {
	stamp := packStamp(dir)
	joined, ok := l.known[stamp]
	if ok {
		l.meet(listing{stamp, joined}, false)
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
		l.meet(listing{packStamp(dir), strings.Join(names, "/")}, true)
	}
}

func (l *listings) meet(one listing, isNew bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.met, l.learnt = append(l.met, one), l.learnt || isNew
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
