// Package store answers what is kept, and what goes next. It is the cache's
// index, and the only package that speaks SQL.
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
	// ErrReset means that the index was corrupt, and that the store goes on with a new one.
	ErrReset = errors.New("the index was corrupt; it was set aside and a new one begun")
)

// Blobs is the content that entries name.
type Blobs interface {
	Has(entry.Blob) bool
	Remove(digest.Digest) error
}

// Store is an open index, which goroutines may share.
type Store struct {
	dir    string
	limits Limits
	blobs  Blobs

	mu     sync.Mutex // guards the rest, and is held for a whole operation
	glance *glance
	db     *database // nil until it is needed
	file   fs.FileInfo
	broken error // why there can be no connection
	reset  error // not yet reported

	hashes      map[digest.Digest][]byte // not yet written
	recalled    map[digest.Digest][]byte // small ones that were read
	notes       map[digest.Digest]note   // not yet written
	journalSize atomic.Int64
}

// Prepare makes a cache's directory if need be, checks that it is this user's,
// and returns its path with no links in it.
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

// Files returns the index's own files. A process with the index open must not
// open them otherwise: closing any descriptor of one drops SQLite's locks.
func Files(dir string) []string {
	path := fsys.Join(dir, indexName)
	return []string{path, path + "-wal", path + "-shm"}
}

// Open opens the index in a directory from Prepare, or begins one.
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

// Ready connects for writing, which Open leaves until it is needed.
func (s *Store) Ready() error {
	return s.withIndex(func() error { return nil })
}

func (s *Store) ready() error {
	if s.db != nil || s.broken != nil {
		return s.broken
	}
	s.endGlance()
	if s.broken = shielded(s.connect); isCorrupt(s.broken) {
		s.reset = ErrReset
		return s.beginAgain(s.broken)
	}
	if s.broken != nil {
		// Reading may still work.
		_, _ = s.beginGlance()
	}
	return s.broken
}

// TakeReset returns ErrReset, once, if the index was replaced.
func (s *Store) TakeReset() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.reset
	s.reset = nil
	return err
}

func (s *Store) path(name string) string { return filepath.Join(s.dir, name) }

func (s *Store) connect() (err error) {
	path := s.path(indexName)
	if s.file, err = os.Stat(path); errors.Is(err, fs.ErrNotExist) {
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

// create builds an index under another name, so that nobody sees one half made
// or races to switch it to WAL. It sets aside bad, if that is still the index.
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
	// Blobs that outlive their index count towards no limit until they are swept.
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

func (s *Store) beginAgain(cause error) error {
	if s.db != nil && !errors.Is(cause, errFault) {
		_ = shielded(func() error { s.db.close(); return nil })
	}
	s.db = nil
	s.broken = shielded(func() error {
		if err := s.create(s.file); err != nil {
			return fmt.Errorf("replacing the corrupt index: %w", err)
		}
		return s.connect()
	})
	return s.broken
}

// Wipe deletes the index. Unlike emptying it, that needs no room on the disk.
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

// withIndex runs an operation on the index. If that proves corrupt it is replaced, and the error is ErrReset.
func (s *Store) withIndex(op func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.run(op)
}

func (s *Store) run(op func() error) error {
	if err := s.ready(); err != nil {
		return err
	}
	err := shielded(op)
	if !isCorrupt(err) {
		return err
	}
	if err := s.beginAgain(err); err != nil {
		return err
	}
	s.reset = ErrReset
	return ErrReset
}

// transact is withIndex in a transaction that holds the write lock from its start.
func (s *Store) transact(op func() error) error {
	return s.withIndex(func() error { return s.db.transaction(op) })
}

// shielded survives a fault in SQLite, which maps a file that others can truncate.
func shielded(op func() error) (err error) {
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

// Flush writes pending bookkeeping once there is much of it, for a process that makes many calls.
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
		_ = shielded(func() error { s.db.close(); return nil })
	}
	s.endGlance()
	s.db, s.broken, s.hashes, s.notes = nil, fs.ErrClosed, nil, nil
}

// catchUp brings pending bookkeeping into the open transaction.
func (s *Store) catchUp() error {
	if err := s.fold(); err != nil {
		return err
	}
	if err := s.saveNotes(); err != nil {
		return err
	}
	return s.saveHashes()
}
