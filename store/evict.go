package store

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/units"
)

const (
	// blockSize is a page of the index, and the unit in which files take room.
	blockSize = 4096

	// These estimate the room that the rows of an entry and of a blob take, with their SQL indexes, beyond the record
	// and labels.
	entryOverhead = 512
	blobOverhead  = 48

	// fixedRoom covers the empty tables and the log, which no limit should evict entries for.
	fixedRoom = 384 << 10
)

// Policy picks the entries that go when the store is full.
type Policy string

// The policies.
const (
	LRU   Policy = "lru"
	LFU   Policy = "lfu"
	LRS   Policy = "lrs"
	Value Policy = "value"
	None  Policy = "none"
)

// rank returns the SQL expression that orders entries for eviction. The lowest rank goes first, and among equal ranks
// the least recently used.
func (p Policy) rank() string {
	switch p {
	case LFU:
		return "hits"
	case LRS:
		return "stored"
	case Value:
		// The 1 is added so that entries with no hits yet still differ in value.
		return "(hits+1.0)*duration/(size+cost)"
	case LRU, None:
	}
	return "0"
}

// Limits bound a store.
type Limits struct {
	MaxSize    int64
	MaxEntries int // 0 for no limit
	MinFree    int64
	Eviction   Policy
}

// fullError says that an entry can't be kept within a limit.
type fullError struct {
	Limit    string // such as "max-size 5GB"
	Eviction Policy
}

func (e *fullError) Error() string {
	if e.Eviction == None {
		return fmt.Sprintf("the cache is full (%s) and eviction is none", e.Limit)
	}
	return fmt.Sprintf("there is no room within %s", e.Limit)
}

// rerank recomputes the entries' ranks if they were made under another policy than this Store's. All policies share one
// indexed column, so only a change of policy costs a scan.
func (s *Store) rerank() error {
	t, err := s.totals()
	if p := s.limits.Eviction; err == nil && p != None && p != t.ranking {
		if err = s.db.exec("UPDATE entries SET rank=" + p.rank()); err == nil {
			err = s.db.exec("UPDATE totals SET ranking=?", string(p))
		}
	}
	return err
}

// rank recomputes one entry's rank. Under LRU every rank is zero.
func (s *Store) rank(id int64) error {
	t, err := s.totals()
	if err == nil && t.ranking != LRU {
		_, err = s.db.run("UPDATE entries SET rank="+t.ranking.rank()+" WHERE id=?", id)
	}
	return err
}

// size returns the totals, and the room that counts against MaxSize. That is the blobs plus the index. The index counts
// as the bytes of its entries' rows, or as its pages in use less fixedRoom, whichever is more.
func (s *Store) size() (totals, int64, error) {
	t, err := s.totals()
	var pages, free int64
	if err == nil {
		err = s.db.get("PRAGMA page_count", nil, &pages)
	}
	if err == nil && pages*blockSize-fixedRoom > t.rowBytes {
		err = s.db.get("PRAGMA freelist_count", nil, &free)
	}
	return t, t.blobBytes + max(t.rowBytes, (pages-free)*blockSize-fixedRoom), err
}

// evict removes entries other than spare until the limits hold, and returns their keys. It returns a *fullError if the
// limits don't hold and no more entries may be evicted.
func (s *Store) evict(spare digest.Key) (evicted []digest.Key, err error) {
	for l := s.limits; ; {
		t, size, err := s.size()
		full := &fullError{Eviction: l.Eviction}
		switch {
		case err != nil:
			return nil, err
		case size > l.MaxSize:
			full.Limit = "max-size " + units.Size(l.MaxSize).String()
		case l.MaxEntries > 0 && t.entries > int64(l.MaxEntries):
			full.Limit = "max-entries " + strconv.Itoa(l.MaxEntries)
		default:
			return evicted, nil
		}
		if t.entries == 0 {
			return evicted, nil
		}
		key, err := s.evictOne(spare, full)
		if err != nil {
			return evicted, err
		}
		evicted = append(evicted, key)
	}
}

// evictOne removes the entry that is next in line, other than spare. It returns the error full if there is none, or if
// eviction is off.
func (s *Store) evictOne(spare digest.Key, full *fullError) (key digest.Key, err error) {
	if full.Eviction == None {
		return key, full
	}
	err = s.db.get("SELECT key FROM entries WHERE key<>? ORDER BY rank,used LIMIT 1", args{spare[:]}, into(&key))
	if errors.Is(err, ErrNotFound) {
		return key, full
	}
	if err != nil {
		return key, err
	}
	was, err := s.remove(key, &Event{Kind: Evicted, Reason: fmt.Sprintf("%s, by %s", full.Limit, full.Eviction)})
	if err == nil && !was {
		err = errCorrupt
	}
	return key, err
}

// Reserve makes sure that writing size bytes would leave the filesystem its minimum of free space, and evicts entries
// if it has to. If eviction is off or could not free enough, Reserve evicts nothing, and returns an error that names
// the limit.
func (s *Store) Reserve(size int64) error {
	short, full, err := s.shortfall(size)
	if err != nil || short <= 0 {
		return err
	}
	return s.write(func() error {
		_, err := s.free(short, full)
		return err
	})
}

// shortfall returns how far below min-free writing size bytes would take the filesystem, and the error to give if that
// much can't be freed.
func (s *Store) shortfall(size int64) (int64, *fullError, error) {
	free, err := fsys.FreeSpace(s.dir)
	limit := fmt.Sprintf("min-free %s (%s is free)", units.Size(s.limits.MinFree), units.Size(free))
	return s.limits.MinFree + size - free, &fullError{limit, s.limits.Eviction}, err
}

// free evicts entries until the store has shrunk by the given bytes, and returns their keys. If the store is smaller
// than that, it evicts nothing and returns the error full.
func (s *Store) free(bytes int64, full *fullError) (evicted []digest.Key, err error) {
	_, now, err := s.size()
	if err == nil && now < bytes {
		return nil, full
	}
	for goal := now - bytes; err == nil && now > goal; {
		var key digest.Key
		if key, err = s.evictOne(digest.Key{}, full); err == nil {
			evicted = append(evicted, key)
			_, now, err = s.size()
		}
	}
	return evicted, err
}

// shrink returns the index's free pages to the filesystem, once there are enough to matter.
func (s *Store) shrink() error {
	const keep = 32
	var free int64
	if err := s.db.get("PRAGMA freelist_count", nil, &free); err != nil || free <= keep {
		return err
	}
	// The pragma frees a page for each row that is read from it.
	return s.db.each("PRAGMA incremental_vacuum", nil, nil, func() error { return nil })
}
