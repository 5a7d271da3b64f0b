// Package store is the cache's index. It knows which entries the cache has, which blobs they name, and which entries to
// evict next. It is the only package that uses SQL.
//
// The index is a SQLite database that many processes share. An entry is committed in one transaction, which also counts
// a reference to each of its blobs and evicts other entries down to the limits. The blobs themselves are files that the
// package artifacts writes before the commit. The index removes a blob once no entry names it.
//
// A hit must not wait for a writer. So it reads without a lock where it can (see glance.go), and records its use in a
// journal file that the next writer folds into the database (see journal.go). A corrupt index is set aside and replaced
// by an empty one. docs/store.md describes the tables and the invariants.
package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/filelock"
	"github.com/cachier-cli/cachier/internal/fsys"
)

// The versions of the cache's layout, kept as SQLite's user_version.
const (
	// Format is the first version. An index that has it is read as it is, and migrated before it is written.
	Format = 1
	// CurrentFormat is the version that this release writes.
	CurrentFormat = 2
)

const (
	indexName = "index.db"
	asideName = indexName + ".corrupt"
)

// The errors that callers tell apart.
var (
	ErrNotFound = errors.New("no such entry")
	ErrDamaged  = errors.New("the entry's record in the index is damaged")
	ErrNewer    = errors.New("a newer cachier wrote it")
	// ErrReset means that the index was corrupt, and that the store has replaced it with an empty one. The operation
	// that returned it had no effect, and may be tried again.
	ErrReset = errors.New("the index was corrupt; it was set aside and a new one begun")
)

// Blobs is where the content that entries name is kept. The index checks there that a new entry's blobs exist, and
// removes those that no entry names any more.
type Blobs interface {
	Has(entry.Blob) bool
	Remove(digest.Digest) error
}

// Store is an open index. Goroutines may share it, and their operations take turns on one connection.
//
// A Store begins with a read-only connection that takes no lock, called a glance, if the state of the files allows
// that. It changes to a full connection for the first write, or when it sees that another process has written.
// Remembered hashes and notes are kept in memory, and are written along with the next change to the index, or by Close.
//
// Any method that uses the index may find it corrupt. The Store then replaces the index, and stays usable. The method
// may return ErrReset, and TakeReset tells of the replacement in either case.
type Store struct {
	dir    string
	limits Limits
	blobs  Blobs

	mu     sync.Mutex  // guards the rest, and is held for a whole operation
	glance *glance     // nil if reads need the full connection
	db     *database   // the full connection; nil until it is needed
	file   fs.FileInfo // the index's file, as it was when db was opened
	broken error       // why the full connection can't be opened
	reset  error       // ErrReset, until TakeReset has returned it

	hashes      map[digest.Digest][]byte // remembered hashes that are not yet written
	recalled    map[digest.Digest][]byte // small records of hashes that were read already
	notes       map[digest.Digest]note   // notes that are not yet written
	journalSize atomic.Int64
}

// Prepare creates a cache's directory if it is missing, and returns its path with symlinks resolved. An error means
// that the directory can't be made or examined, or that another user owns it.
func Prepare(dir string) (string, error) {
	mine, err := fsys.Mine(dir)
	if errors.Is(err, fs.ErrNotExist) {
		if err = os.MkdirAll(dir, 0o700); err == nil {
			mine, err = fsys.Mine(dir)
		}
	}
	if err == nil && !mine {
		err = errors.New("another user owns it")
	}
	return fsys.Real(dir), err
}

// Files returns the paths of the index's own files. A process that has the index open must not open them in any other
// way, because closing any descriptor of such a file drops SQLite's locks on it.
func Files(dir string) []string {
	path := fsys.Join(dir, indexName)
	return []string{path, path + "-wal", path + "-shm"}
}

// Open opens the index in a directory that Prepare returned, and creates it if there is none. The error matches
// ErrNewer if a later release wrote the index.
func Open(dir string, limits Limits, blobs Blobs) (*Store, error) {
	s := &Store{dir: dir, limits: limits, blobs: blobs}
	glancing, err := s.beginGlance()
	if err == nil && !glancing {
		err = s.Ready()
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Ready opens the connection for writing, which Open puts off until it is needed. An error means that the index can't
// be written, although it may still be readable.
func (s *Store) Ready() error {
	return s.withIndex(func() error { return nil })
}

func (s *Store) ready() error {
	if s.db != nil || s.broken != nil {
		return s.broken
	}
	s.endGlance()
	s.broken = catchFault(s.connect)
	if isCorrupt(s.broken) {
		s.reset = ErrReset
		return s.beginAgain(s.broken)
	}
	if s.broken != nil {
		// Reading may still work.
		_, _ = s.beginGlance()
	}
	return s.broken
}

// TakeReset returns ErrReset if the index has been replaced since the last call, and otherwise nil.
func (s *Store) TakeReset() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.reset
	s.reset = nil
	return err
}

func (s *Store) path(name string) string { return filepath.Join(s.dir, name) }

// connect opens the full connection. It creates the index if that is missing, and migrates an older format.
func (s *Store) connect() (err error) {
	path := s.path(indexName)
	s.file, err = os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		if err = s.create(nil); err == nil {
			s.file, err = os.Stat(path)
		}
	}
	if err != nil {
		return err
	}
	if !s.file.Mode().IsRegular() {
		return errCorrupt
	}
	db, err := openDatabase(path)
	if err != nil {
		return err
	}
	if err = db.checkFormat(); err == nil {
		err = db.migrate()
	}
	if err != nil {
		db.close()
		return err
	}
	s.db = db
	s.tagDirectory()
	return nil
}

// create makes an empty index, unless another process has just made one. bad is nil, or the file of a corrupt index,
// which is set aside first. The new index is built under another name and then renamed, so that no process sees it half
// made, or races to switch it to WAL mode.
func (s *Store) create(bad fs.FileInfo) error {
	if err := s.checkNames(); err != nil {
		return err
	}
	held, err := filelock.Take(s.path(indexName + ".lock"))
	if err != nil {
		return err
	}
	defer held.Release()
	s.mendOwnFiles()
	path, fresh := s.path(indexName), s.path(indexName+".new")
	if now, err := os.Stat(path); err == nil {
		if bad == nil || !os.SameFile(now, bad) {
			return nil // another process got here first
		}
		_ = os.Remove(s.path(asideName))
		if err := os.Rename(path, s.path(asideName)); err != nil {
			return err
		}
	}
	// Blobs that are left from an earlier index count towards no limit, so if there are any, a clean-up is due at once.
	_, noBlobs := os.Stat(s.path("blobs"))
	s.markCleanup(noBlobs == nil)
	removeDatabase(path)
	removeDatabase(fresh)
	defer removeDatabase(fresh)
	if err := os.WriteFile(fresh, nil, 0o600); err != nil {
		return err
	}
	if err := initialise(fresh); err != nil {
		return err
	}
	return os.Rename(fresh, path)
}

func removeDatabase(path string) {
	for _, suffix := range []string{"", "-wal", "-shm", "-journal"} {
		_ = os.Remove(path + suffix)
	}
}

// beginAgain replaces a corrupt index with an empty one, and connects to that. After a memory fault, it abandons the
// old connection without closing it.
func (s *Store) beginAgain(cause error) error {
	if s.db != nil && !errors.Is(cause, errFault) {
		_ = catchFault(func() error { s.db.close(); return nil })
	}
	s.db = nil
	s.broken = catchFault(func() error {
		if err := s.create(s.file); err != nil {
			return fmt.Errorf("replacing the corrupt index: %w", err)
		}
		return s.connect()
	})
	return s.broken
}

// Wipe deletes the index's files, and leaves the Store closed. Unlike removing the entries, that needs no room on the
// disk.
func (s *Store) Wipe() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.disconnect()
	removeDatabase(s.path(indexName))
	if s.hasJournal() {
		_ = os.Remove(s.path(journalName))
	}
	_ = os.Remove(s.path(asideName))
}

// withIndex runs op with the full connection and s.mu held. If op finds the index corrupt, withIndex replaces the index
// and returns ErrReset.
func (s *Store) withIndex(op func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.run(op)
}

// run is like withIndex, for a caller that holds s.mu.
func (s *Store) run(op func() error) error {
	if err := s.ready(); err != nil {
		return err
	}
	err := catchFault(op)
	if !isCorrupt(err) {
		return err
	}
	if err := s.beginAgain(err); err != nil {
		return err
	}
	s.reset = ErrReset
	return ErrReset
}

// transact is like withIndex, but runs op in a transaction that holds the write lock from its start.
func (s *Store) transact(op func() error) error {
	return s.withIndex(func() error { return s.db.transaction(op) })
}

// catchFault runs op, and turns a memory fault into errFault. SQLite maps a file into memory, and faults if another
// process truncates that file.
func catchFault(op func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case interface{ Addr() uintptr }:
			err = errFault
		default:
			panic(cause)
		}
	}()
	return op()
}

// Flush writes the pending hashes, notes and journal if the hashes or the journal have grown large. It is for a process
// that makes many calls before Close.
func (s *Store) Flush() {
	const manyBytes = 4 << 20
	s.mu.Lock()
	pending := 0
	for _, record := range s.hashes {
		pending += len(record)
	}
	s.mu.Unlock()
	if pending > manyBytes || s.journalSize.Load() > foldAt {
		_ = s.transact(s.catchUp)
	}
}

// Close writes pending bookkeeping, and closes the index. It waits for another writer only if there are notes to save.
func (s *Store) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.hashes)+len(s.notes) > 0 || s.journalSize.Load() > foldAt {
		_ = s.run(func() error {
			if len(s.notes) == 0 {
				if err := s.db.exec("PRAGMA busy_timeout = 0"); err != nil {
					return err
				}
			}
			return s.db.transaction(s.catchUp)
		})
	}
	s.disconnect()
}

func (s *Store) disconnect() {
	if s.db != nil {
		_ = catchFault(func() error { s.db.close(); return nil })
	}
	s.endGlance()
	s.db, s.broken, s.hashes, s.notes = nil, fs.ErrClosed, nil, nil
}

// catchUp writes the journal's events and the pending notes and hashes, within the open transaction.
func (s *Store) catchUp() error {
	if err := s.fold(); err != nil {
		return err
	}
	if err := s.saveNotes(); err != nil {
		return err
	}
	return s.saveHashes()
}
