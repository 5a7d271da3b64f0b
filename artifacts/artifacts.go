// Package artifacts gets bytes into and out of the content-addressed store.
//
// Nothing here is synced to disk, and a blob may be seen half written. Both are
// safe because every read checks the digest, and every write replaces a blob
// that fails the check.
package artifacts

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
)

const (
	fileMode fs.FileMode = 0o600
	dirMode  fs.FileMode = 0o700
)

// Store is the blobs of one cache. Its methods may be called concurrently.
type Store struct {
	// Hasher hashes the files found among the outputs. Its Workers bounds all work on files.
	Hasher memo.Hasher

	dir string

	mu      sync.Mutex
	scratch *scratch

	holds holds
	// loose takes the blobs that are put through the Store itself.
	loose Batch
}

// New returns the store in a cache's directory, which is absolute and free of links.
func New(dir string) *Store {
	s := &Store{dir: filepath.ToSlash(dir)}
	s.loose.store = s
	return s
}

// Dir returns the cache's directory.
func (s *Store) Dir() string { return s.dir }

// DamageError says that a blob is missing or doesn't match its digest.
type DamageError struct {
	Path  string
	Cause error
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("stored file %s is damaged: %v", e.Path, e.Cause)
}

func (e *DamageError) Unwrap() error { return e.Cause }

// ErrMissing is the cause of a DamageError for a blob that has no file.
var ErrMissing = errors.New("it is missing")

var errSize = errors.New("it has the wrong size")

// Path returns where a blob lives. Only this package may open that file.
func (s *Store) Path(d digest.Digest) string {
	name := d.String()
	return s.dir + "/blobs/" + name[:2] + "/" + name
}

// Has reports whether b's file is there. It doesn't read it.
func (s *Store) Has(b entry.Blob) bool {
	info, err := fsys.Lstat(s.Path(b.Digest))
	return err == nil && info.Size == b.Size
}

// Verify reads b, and returns a *DamageError unless it is whole.
func (s *Store) Verify(b entry.Blob) error { return s.Read(b, nil) }

// Read shows b to visit, and then returns a *DamageError unless it was whole.
func (s *Store) Read(b entry.Blob, visit digest.Visitor) error {
	f, err := s.open(b)
	if err != nil {
		return err
	}
	defer f.Close()
	return s.check(f, b, visit)
}

func (s *Store) open(b entry.Blob) (fsys.File, error) {
	path := s.Path(b.Digest)
	f, info, err := fsys.Open(path)
	switch {
	case fsys.Absent(err):
		return f, &DamageError{path, ErrMissing}
	case errors.Is(err, fs.ErrPermission), errors.Is(err, fsys.ErrNotRegular):
		return f, &DamageError{path, errors.Unwrap(err)}
	case err == nil && info.Size != b.Size:
		_ = f.Close()
		return f, &DamageError{path, errSize}
	}
	return f, err
}

// visitError carries a visitor's own error past the check for damage.
type visitError struct{ error }

func (s *Store) check(f fsys.File, b entry.Blob, visit digest.Visitor) error {
	var tell digest.Visitor
	if visit != nil {
		tell = func(offset int64, piece []byte) error {
			if err := visit(offset, piece); err != nil {
				return visitError{err}
			}
			return nil
		}
	}
	got, err := digest.Read(f, b.Size, tell)
	if own, ok := errors.AsType[visitError](err); ok {
		return own.error
	}
	if err == nil && got != b.Digest {
		err = ErrMismatch
	}
	if err != nil {
		return &DamageError{s.Path(b.Digest), err}
	}
	return nil
}

// CopyOut writes b to a new file, as a clone if it can, and checks what it
// wrote. After an error there is no file.
func (s *Store) CopyOut(b entry.Blob, path string, mode fs.FileMode) error {
	src, err := s.open(b)
	if err != nil {
		return err
	}
	defer src.Close()
	return duplicate(src, b.Size, path, mode, func(f fsys.File, visit digest.Visitor) error { return s.check(f, b, visit) })
}

// cloneFrom is the size above which a clone is cheaper than a copy.
const cloneFrom = 32 << 10

// duplicate copies src to a new file. check must read the file that it is
// given: the bytes that it sees are those of the copy.
func duplicate(src fsys.File, size int64, path string, mode fs.FileMode, check func(fsys.File, digest.Visitor) error) (err error) {
	var dst fsys.File
	cloned := false
	if size > cloneFrom {
		dst, cloned = fsys.Clone(src, path, mode)
	}
	if cloned {
		err = check(dst, nil)
	} else {
		if dst, err = fsys.Create(path, mode); err != nil {
			return err
		}
		err = check(src, fsys.SparseCopy(dst, src, size).Put)
	}
	if err == nil && mode != fileMode {
		// The umask seldom takes anything away, and to ask is cheaper than to set.
		if info, _ := dst.Stat(); info.Mode != mode {
			err = dst.Chmod(mode)
		}
	}
	if err = errors.Join(err, dst.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}

// Remove deletes a blob, if it is there.
func (s *Store) Remove(d digest.Digest) error {
	if err := os.Remove(s.Path(d)); err != nil && !fsys.Absent(err) {
		return err
	}
	return nil
}

// Share checks b, makes it read-only and returns its path, for reading in place.
func (s *Store) Share(b entry.Blob) (string, error) {
	if err := s.Verify(b); err != nil {
		return "", err
	}
	path := s.Path(b.Digest)
	// On a read-only filesystem it needs no help.
	_ = os.Chmod(path, 0o400)
	return filepath.FromSlash(path), nil
}
