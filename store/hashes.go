package store

import (
	"bytes"
	"time"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
)

const (
	// Remembered hashes may take a tenth of max-size, within these bounds. The upper bound has room for the hashes of
	// as many files as an entry can hold.
	minHashRoom = 128 << 10
	maxHashRoom = 128 << 20

	hashOverhead = 128

	// hashLife is the age at which Tidy drops a record, so that records of files that are long gone don't stay. If the
	// files still exist, they are just hashed once more.
	hashLife = 30 * 24 * time.Hour
)

// Recall returns the record of hashes that Remember was given for this set of files. It returns nil if there is none,
// or if it is damaged.
func (s *Store) Recall(set digest.Digest) []byte {
	s.mu.Lock()
	record := s.hashes[set]
	if record == nil {
		record = s.recalled[set]
	}
	s.mu.Unlock()
	if record != nil {
		return record
	}
	err := s.read(func() error { return s.db.get("SELECT record FROM hashes WHERE name=?", args{set[:]}, large{&record}) })
	if err != nil || len(record) < digest.Size {
		return nil
	}
	record, sum := record[:len(record)-digest.Size], record[len(record)-digest.Size:]
	if !bytes.Equal(sum, checksum(record, false)) {
		return nil
	}
	s.keepAtHand(set, record)
	return record
}

// keepAtHand keeps a small record in memory, so that the steps of a build don't each ask the index about the same
// compiler and libraries.
func (s *Store) keepAtHand(set digest.Digest, record []byte) {
	const small, most = 256, 4096
	if len(record) > small {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.recalled == nil || len(s.recalled) == most {
		s.recalled = map[digest.Digest][]byte{}
	}
	s.recalled[set] = record
}

// Remember keeps the record of a set of files' hashes. It reaches the index with the next change, or at Close if no
// other process is writing.
func (s *Store) Remember(set digest.Digest, record []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.hashes == nil {
		s.hashes = map[digest.Digest][]byte{}
	}
	s.hashes[set] = record
	delete(s.recalled, set)
}

// saveHashes writes the pending records, and then drops the oldest until the rest fit their share of the cache.
func (s *Store) saveHashes() error {
	if len(s.hashes) == 0 {
		return nil
	}
	room := min(max(s.limits.MaxSize/10, minHashRoom), maxHashRoom)
	pending := s.hashes
	s.hashes = nil
	for set, record := range pending {
		if _, err := s.forget("name=?", set[:]); err != nil {
			return err
		}
		size := int64(len(record) + digest.Size + hashOverhead)
		if size > room {
			continue
		}
		_, err := s.db.run("INSERT INTO hashes VALUES(NULL,?,?,?)", set[:], clock.Now().UnixNano(), append(record, checksum(record, false)...))
		if err == nil {
			_, err = s.db.run("UPDATE totals SET hash_bytes=hash_bytes+?", size)
		}
		if err != nil {
			return err
		}
	}
	for {
		t, err := s.totals()
		if err != nil || t.hashBytes <= room {
			return err
		}
		freed, err := s.forget("id=(SELECT min(id) FROM hashes)")
		if err != nil {
			return err
		}
		if freed == 0 {
			return errCorrupt
		}
	}
}

// forget deletes the records that meet a condition, and returns the room that they took.
func (s *Store) forget(condition string, values ...any) (freed int64, err error) {
	var size int64
	err = s.db.each("DELETE FROM hashes WHERE "+condition+" RETURNING length(record)", values, args{&size}, func() error {
		freed += size + hashOverhead
		return nil
	})
	if err == nil && freed > 0 {
		_, err = s.db.run("UPDATE totals SET hash_bytes=hash_bytes-?", freed)
	}
	return freed, err
}
