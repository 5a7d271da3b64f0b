package store

import (
	"errors"
	"iter"
	"slices"
	"strconv"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/wire"
)

// maxVariants is how many traced entries one call keeps, unless eviction is off.
const maxVariants = 16

// batchSize keeps each transaction of a long task brief, so that running calls never wait long to store.
const batchSize = 1000

// ErrVanished means that a blob was removed after it was written and before its entry was committed. It is safe to
// write the blob again and repeat the commit.
var ErrVanished = errors.New("a stored file was removed before its entry was written")

// Item is an entry both decoded and sealed, as it is stored and sent.
type Item struct {
	Found
	Sealed entry.Sealed
}

// Commit adds item to the index, in place of any entry with its key, and evicts other entries down to the limits.
// Readers see the old entry or all of the new one, even if this process is killed. The item's blobs must already be
// stored, and ErrVanished means that one is missing. Commit also fails if the entry can't fit within the limits. After
// an error no entry has been added or evicted.
func (s *Store) Commit(item Item) error {
	return s.commit(item.Key, func() error { return s.insert(item) })
}

// CommitAll is like Commit for any number of items, which are committed all together or not at all. Unlike Commit, it
// may evict the new entries themselves. An error that items yields is returned.
func (s *Store) CommitAll(items iter.Seq2[Item, error]) error {
	return s.commit(digest.Key{}, func() error {
		for item, err := range items {
			if err == nil {
				err = s.insert(item)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// commit runs insert, and then evicts entries other than spare, in one transaction.
func (s *Store) commit(spare digest.Key, insert func() error) error {
	return s.write(func() error {
		if err := insert(); err != nil {
			return err
		}
		_, err := s.evict(spare)
		return err
	})
}

// write runs op in a transaction, after the pending bookkeeping has been written. If op fails, its changes are undone.
// Otherwise write then removes the blobs that have lost their last entry.
func (s *Store) write(op func() error) error {
	unused := false
	err := s.transact(func() error {
		if err := s.catchUp(); err != nil {
			return err
		}
		if err := s.rerank(); err != nil {
			return err
		}
		// The savepoint lets the bookkeeping be committed even if op fails.
		if err := s.db.exec("SAVEPOINT change"); err != nil {
			return err
		}
		if err := op(); err != nil {
			if !isCorrupt(err) && s.db.exec("ROLLBACK TO change") == nil {
				_ = s.db.exec("COMMIT")
			}
			return err
		}
		if err := s.db.get("SELECT EXISTS(SELECT 1 FROM blobs WHERE refs<1)", nil, &unused); err != nil {
			return err
		}
		return s.shrink()
	})
	if err == nil && unused {
		// The change is committed. Any blob that can't be collected now is left for the next write.
		_ = s.collect()
	}
	return err
}

// writeEach calls op for each key, with one write for each batch of keys. It returns the number of keys that op changed
// in the batches that were committed.
func (s *Store) writeEach(keys []digest.Key, op func(digest.Key) (changed bool, err error)) (total int, err error) {
	for batch := range slices.Chunk(keys, batchSize) {
		count := 0
		err := s.write(func() error {
			for _, key := range batch {
				changed, err := op(key)
				if err != nil {
					return err
				}
				if changed {
					count++
				}
			}
			return nil
		})
		if err != nil {
			return total, err
		}
		total += count
	}
	return total, nil
}

// insert adds item's rows within the open transaction. An entry that it replaces passes on its counts of hits and of
// time saved.
func (s *Store) insert(item Item) error {
	e, sealed := item.Entry, item.Sealed
	blobs := e.Blobs()
	// The new blobs are counted first, so that those shared with the old entry never reach zero.
	added, err := s.retain(blobs)
	if err != nil {
		return err
	}
	var hits, saved int64
	err = s.db.get("SELECT hits,saved FROM entries WHERE "+byKey, args{e.Key[:]}, &hits, &saved)
	if err != nil && !errors.Is(err, ErrNotFound) {
		return err
	}
	if _, err := s.remove(e.Key, nil); err != nil {
		return err
	}

	var id int64
	err = s.db.get("INSERT INTO records VALUES(NULL,?,?,?,?,?,?) RETURNING id",
		args{e.Key[:], item.Foreign, checksum(sealed.Record, item.Foreign), sealed.Record, sealed.Signature, sealed.Parts}, &id)
	if err != nil {
		return err
	}
	var base []byte
	if !e.Base.IsZero() {
		base = e.Base[:]
	}
	labels := packLabels(&e.Labels)
	cost := int64(len(sealed.Record) + len(sealed.Parts) + len(labels) + 2*len(e.Name) + entryOverhead + blobOverhead*len(blobs))
	_, err = s.db.run("INSERT INTO entries VALUES(?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,0,?)",
		id, e.Key[:], base, e.Family[:], blob(e.Name), labels, e.Stored.UnixNano(), e.Fresh().UnixNano(),
		int64(e.StaleAfter), int64(e.MaxAge), e.NextTime, int64(e.Duration), e.Size(), cost, clock.Now().UnixNano(), hits, saved, e.IsRecord())
	if err != nil {
		return err
	}
	if err := s.rank(id); err != nil {
		return err
	}
	if err := s.addTotals(1, added, cost); err != nil || len(e.Trace) == 0 || s.limits.Eviction == None {
		return err
	}
	return s.trimVariants(e)
}

// trimVariants evicts the least recently used entries of e's call, so that at most maxVariants are left.
func (s *Store) trimVariants(e *entry.Entry) error {
	old, err := s.db.keys("SELECT key FROM entries WHERE base=? AND key<>? ORDER BY used DESC LIMIT -1 OFFSET ?", e.Base[:], e.Key[:], maxVariants-1)
	for _, key := range old {
		reason := "a call keeps only its " + strconv.Itoa(maxVariants) + " most recently used traced entries"
		if _, err := s.remove(key, &Event{Kind: Evicted, Reason: reason}); err != nil {
			return err
		}
	}
	return err
}

// Drop removes the entries that have these keys, and the blobs that only they named. It logs each removal with the Kind
// and Reason of why, and returns how many entries it removed.
// If why has no kind, nothing is logged.
func (s *Store) Drop(keys []digest.Key, why Event) (removed int, err error) {
	return s.DropIf(keys, why, nil)
}

// DropIf is like Drop, but removes an entry only if still reports true for it, inside the transaction. That protects an
// entry that was stored anew after the caller chose its key.
func (s *Store) DropIf(keys []digest.Key, why Event, still func(*Summary) bool) (removed int, err error) {
	return s.writeEach(keys, func(key digest.Key) (bool, error) {
		if still != nil {
			if rows, err := s.summaries(byKey, key[:]); err != nil || len(rows) == 0 || !still(&rows[0]) {
				return false, err
			}
		}
		return s.remove(key, &why)
	})
}

// remove deletes an entry's rows, and reports whether there were any. It logs why, unless that is nil. The entry's
// blobs are left for collect.
func (s *Store) remove(key digest.Key, why *Event) (bool, error) {
	var (
		id, cost                  int64
		foreign                   bool
		sum, record, name, labels []byte
	)
	err := s.db.get("DELETE FROM records WHERE key=? RETURNING id,outside,sum,record", args{key[:]}, &id, &foreign, &sum, &record)
	if errors.Is(err, ErrNotFound) {
		return false, nil
	}
	if err == nil {
		err = mustExist(s.db.get("DELETE FROM entries WHERE id=? RETURNING cost,name,labels", args{id}, &cost, &name, &labels))
	}
	if err != nil {
		return false, err
	}
	var freed int64
	if e, damaged := decode(key, sum, record, foreign); damaged != nil {
		err = s.db.exec("UPDATE totals SET recount=1")
	} else {
		freed, err = s.release(e.Blobs())
	}
	if err == nil && why != nil && why.Kind != "" {
		err = s.log(Event{Time: clock.Now(), Kind: why.Kind, Key: key, Name: string(name), Profile: unpackLabels(labels).Profile, Reason: why.Reason})
	}
	if err != nil {
		return false, err
	}
	return true, s.addTotals(-1, -freed, -cost)
}

// maxListedWords keeps a listing's rows small. The record has the whole command.
const maxListedWords = 256

// packLabels encodes the labels that a listing shows, except the name, which has a column of its own.
func packLabels(l *entry.Labels) []byte {
	var w wire.Writer
	w.Texts(l.Tags)
	w.Text(l.Profile)
	w.Texts(l.Command[:min(len(l.Command), maxListedWords)])
	w.Text(l.Dir)
	return w.Buf
}

func unpackLabels(packed []byte) entry.Labels {
	r := wire.NewReader(packed)
	return entry.Labels{Tags: r.Texts(len(packed)), Profile: r.Text(), Command: r.Texts(maxListedWords), Dir: r.Text()}
}
