package store

import (
	"errors"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// While SQLite's write-ahead log is empty, the database file holds the whole index. A glance reads that file with no
// lock and no shared memory. Its result is used only if the log is still empty and the file is unchanged afterwards.
// That spares a hit a good part of its system calls, and lets a read-only or full cache give hits.

// glance is a connection that can't write, and the state of the file that it reads.
type glance struct {
	db    *database
	stamp fsys.Stamp
}

// atRest returns the stamp of the index's file. It reports false unless that is a regular file and the write-ahead log
// is empty.
func (s *Store) atRest() (fsys.Stamp, bool) {
	if log, err := fsys.Stat(s.path(indexName + "-wal")); !fsys.Absent(err) && (err != nil || log.Size > 0) {
		return fsys.Stamp{}, false
	}
	info, err := fsys.Stat(s.path(indexName))
	return info.Stamp, err == nil && info.Mode.IsRegular()
}

// beginGlance opens a glance if the index is at rest, and reports whether it did. It returns an error only if the index
// is of a later format or is another program's. It leaves any other problem for the full connection to deal with.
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

// endGlance closes the glance. It must be called before the full connection is opened, because closing a descriptor of
// the file would drop that connection's locks.
func (s *Store) endGlance() {
	if s.glance != nil {
		s.glance.db.close()
		s.glance = nil
	}
}

// read is like withIndex, for an operation that only reads. It tries op on the glance first, and runs it again on the
// full connection if that result can't be trusted. So op must be safe to run twice.
func (s *Store) read(op func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if g := s.glance; g != nil {
		s.db = g.db
		err := catchFault(op)
		s.db = nil
		if stamp, ok := s.atRest(); ok && stamp == g.stamp && (err == nil || errors.Is(err, ErrNotFound)) {
			return err
		}
	}
	return s.run(op)
}
