package store

import (
	"errors"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// While the write-ahead log is empty, the index's one file holds all of it. A
// glance reads that file with no lock and no shared memory, and counts only if
// the log is still empty and the file unchanged afterwards. That spares a hit a
// good part of its system calls, and lets a read-only or full cache give hits.

// glance is a connection that can't write, and the state of the file that it reads.
type glance struct {
	db    *database
	stamp fsys.Stamp
}

// atRest returns the index's stamp, if the log holds nothing.
func (s *Store) atRest() (fsys.Stamp, bool) {
	if log, err := fsys.Stat(s.path(indexName + "-wal")); !fsys.Absent(err) && (err != nil || log.Size > 0) {
		return fsys.Stamp{}, false
	}
	info, err := fsys.Stat(s.path(indexName))
	return info.Stamp, err == nil && info.Mode.IsRegular()
}

// beginGlance reports whether reads can do without a full connection for now.
// It leaves anything unusual to that connection.
func (s *Store) beginGlance() (bool, error) {
	stamp, ok := s.atRest()
	if !ok {
		return false, nil
	}
	db, err := connect(s.path(indexName), "mode=ro&immutable=1")
	if err != nil {
		return false, nil
	}
	if err := db.checkFormat(); err != nil {
		db.close()
		if errors.Is(err, ErrNewer) || errors.Is(err, errOtherProgram) {
			return false, err
		}
		return false, nil
	}
	s.glance = &glance{db, stamp}
	return true, nil
}

// endGlance must come before the full connection: closing a descriptor of the file would drop that one's locks.
func (s *Store) endGlance() {
	if s.glance != nil {
		s.glance.db.close()
		s.glance = nil
	}
}

// read is withIndex for an operation that only reads, and may be done twice.
func (s *Store) read(op func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if g := s.glance; g != nil {
		s.db = g.db
		err := shielded(op)
		s.db = nil
		if stamp, ok := s.atRest(); ok && stamp == g.stamp && (err == nil || errors.Is(err, ErrNotFound)) {
			return err
		}
	}
	return s.run(op)
}
