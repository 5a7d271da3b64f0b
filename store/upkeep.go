package store

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

// cleanupName is an empty file whose mtime is the time of the last clean-up. It is not a row of the index, because
// every call looks at it.
const cleanupName = "cleaned"

// CleanupDue reports whether the last clean-up is older than interval.
func (s *Store) CleanupDue(interval time.Duration) bool {
	info, err := os.Stat(s.path(cleanupName))
	return err != nil || clock.Now().Sub(info.ModTime()).Abs() >= interval
}

// MarkCleanup notes that a clean-up begins now, and reports whether it could.
func (s *Store) MarkCleanup() bool { return s.markCleanup(false) }

// markCleanup sets the time of the last clean-up. With overdue it sets a time long ago, so that a clean-up is due.
func (s *Store) markCleanup(overdue bool) bool {
	path, now := s.path(cleanupName), clock.Now()
	if overdue {
		now = time.Unix(1, 0)
	}
	if info, err := os.Lstat(path); err == nil && info.Size() > 0 {
		return false // The file is not cachier's.
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	return err == nil && f.Close() == nil && os.Chtimes(path, now, now) == nil
}

var errDryRun = errors.New("dry run")

// Trim evicts entries down to the limits, min-free included. It returns the evicted entries and the size that is left.
// It is no error if the limits can't be met. A dry run changes no entry, and reckons as if the entries in gone had been
// removed first.
func (s *Store) Trim(dryRun bool, gone []digest.Key) (evicted []Summary, size int64, err error) {
	before, err := s.List()
	if err != nil {
		return nil, 0, err
	}
	short, full, err := s.shortfall(0)
	if err != nil {
		return nil, 0, err
	}
	went := map[digest.Key]bool{}
	err = s.write(func() error {
		_, was, err := s.size()
		if err != nil {
			return err
		}
		for i := 0; dryRun && i < len(gone); i++ {
			if _, err := s.remove(gone[i], nil); err != nil {
				return err
			}
		}
		keys, err := s.evict(digest.Key{})
		if err == nil {
			_, size, err = s.size()
		}
		if err == nil {
			var more []digest.Key
			more, err = s.free(short-(was-size), full)
			keys = append(keys, more...)
		}
		if _, full := errors.AsType[*fullError](err); err != nil && !full {
			return err
		}
		for _, key := range keys {
			went[key] = true
		}
		_, size, err = s.size()
		if err == nil && dryRun {
			return errDryRun
		}
		return err
	})
	if err != nil && !errors.Is(err, errDryRun) {
		return nil, 0, err
	}
	for _, e := range before {
		if went[e.Key] {
			evicted = append(evicted, e)
		}
	}
	return evicted, size, nil
}

// Tidy drops old remembered hashes, and any index that was set aside, and corrects the blobs' reference counts if they
// are known to be wrong. With all, it drops every remembered hash and every note.
func (s *Store) Tidy(all bool) error {
	_ = os.RemoveAll(s.path(asideName))
	err := s.write(func() error {
		if _, err := s.forget("? OR written<?", all, clock.Now().Add(-hashLife).UnixNano()); err != nil {
			return err
		}
		if _, err := s.db.run("DELETE FROM notes WHERE ?", all); err != nil {
			return err
		}
		t, err := s.totals()
		if err == nil && t.recount {
			_, err = s.recount(true)
		}
		return err
	})
	if err != nil {
		return err
	}
	// While another process has the index open, only a checkpoint shortens SQLite's write-ahead log. It does no harm if
	// readers prevent this one.
	_ = s.withIndex(func() error { return s.db.exec("PRAGMA busy_timeout = 100; PRAGMA wal_checkpoint(TRUNCATE)") })
	return s.withIndex(func() error { return s.db.exec("PRAGMA busy_timeout = " + busyTimeout) })
}

// Check returns the faults of the index itself, without reading any blob. With repair it also mends them, by counting
// again or, if the file is corrupt, by replacing it with an empty index. An error means that the check or the repair
// could not be done.
func (s *Store) Check(repair bool) (faults []string, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.ready(); err != nil {
		return nil, err
	}
	err = catchFault(func() error {
		var line string
		err := s.db.each("PRAGMA integrity_check(10)", nil, args{&line}, func() error {
			if line != "ok" {
				faults = append(faults, line)
			}
			return nil
		})
		if err == nil && len(faults) > 0 {
			err = errCorrupt
		}
		if err != nil {
			return err
		}
		return s.db.transaction(func() error {
			faults, err = s.recount(repair)
			return err
		})
	})
	if !isCorrupt(err) {
		return faults, err
	}
	if len(faults) == 0 {
		faults = []string{err.Error()}
	}
	if repair {
		return faults, s.beginAgain(err)
	}
	return faults, nil
}

// recount compares the blobs' reference counts and the totals with the entries themselves, and returns the faults that
// it finds. With repair it corrects them.
func (s *Store) recount(repair bool) (faults []string, err error) {
	want, sound, err := s.references()
	if err != nil {
		return nil, err
	}
	var should totals
	var strays int64
	err = s.db.get("SELECT count(*),coalesce(sum(cost),0),(SELECT count(*) FROM records)+count(*)-2*count(r.id) FROM entries e LEFT JOIN records r ON r.id=e.id AND r.key=e.key",
		nil, &should.entries, &should.rowBytes, &strays)
	if err == nil && strays > 0 {
		err = errCorrupt
	}
	if err != nil {
		return nil, err
	}
	var b entry.Blob
	var refs int64
	wrong := len(want)
	err = s.db.each("SELECT digest,size,refs FROM blobs WHERE refs>0", nil, args{into(&b.Digest), &b.Size, &refs}, func() error {
		switch want[b] {
		case refs:
			wrong--
		case 0:
			wrong++
		}
		return nil
	})
	t, err2 := s.totals()
	if err = errors.Join(err, err2); err != nil {
		return nil, err
	}
	for b := range want {
		should.blobBytes += onDisk(b.Size)
	}
	if wrong == 0 && t.entries == should.entries && t.rowBytes == should.rowBytes && t.blobBytes == should.blobBytes && !t.recount {
		return nil, nil
	}
	// A damaged entry explains wrong counts, and is reported separately, so they are not a second fault.
	if sound && !t.recount {
		faults = []string{fmt.Sprintf("the totals, or the counts of %d stored files, don't match the entries", wrong)}
	}
	if !repair {
		return faults, nil
	}
	err = s.db.exec("UPDATE blobs SET refs=0")
	for b, refs := range want {
		if err == nil {
			_, err = s.db.run("REPLACE INTO blobs VALUES(?,?,?)", b.Digest[:], b.Size, refs)
		}
	}
	if err != nil {
		return nil, err
	}
	return faults, s.db.exec("UPDATE totals SET entries=?,row_bytes=?,blob_bytes=?,recount=0", should.entries, should.rowBytes, should.blobBytes)
}

// references returns how many entries name each blob. sound is false if a damaged entry had to be skipped.
func (s *Store) references() (refs map[entry.Blob]int64, sound bool, err error) {
	var (
		key         digest.Key
		foreign     bool
		sum, record []byte
	)
	refs, sound = map[entry.Blob]int64{}, true
	err = s.db.each("SELECT key,outside,sum,record FROM records", nil, args{into(&key), &foreign, &sum, &record}, func() error {
		e, err := decode(key, sum, record, foreign)
		if errors.Is(err, ErrDamaged) {
			sound = false
			return nil
		}
		if err == nil {
			for _, b := range e.Blobs() {
				refs[b]++
			}
		}
		return err
	})
	return refs, sound, err
}
