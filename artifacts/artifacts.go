// Package artifacts keeps the cache's blobs, and is the only package that opens their files.
//
// A blob is a file that is named by the digest of its content. Blobs are written through a Batch, which owns them until
// an entry names them. Two kinds of content become blobs. A command's stdout and stderr are kept by a Recorder, and
// replayed by a Playback. Its declared outputs are looked at by Observe before the run, found by List after it, stored
// by Capture, and put back by Restore.
//
// Nothing here is synced to disk, and a blob may be seen half written. Both are safe because every read checks the
// digest, and every write replaces a blob that fails the check.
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

// Store is the blobs and the temporary files of one cache. It doesn't know which entries name a blob: the index does,
// and calls Remove when none is left. Its methods may be called concurrently.
type Store struct {
	// Hasher hashes the files found among the outputs. Its Workers bounds all work on files.
	Hasher memo.Hasher

	dir string

	mu      sync.Mutex
	scratch *scratch

	holds holds
	// loose is the batch of the blobs that are put through the Store's own methods.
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

// Has reports whether b's file exists and has the right size. It doesn't read the content.
func (s *Store) Has(b entry.Blob) bool {
	info, err := fsys.Lstat(s.Path(b.Digest))
	return err == nil && info.Size == b.Size
}

// Verify reads b, and returns a *DamageError if it is missing or doesn't match its digest.
func (s *Store) Verify(b entry.Blob) error { return s.Read(b, nil) }

// Read is like Verify, but also gives each piece of the content to visit, which may be nil. The pieces can't be trusted
// until Read has returned nil. An error from visit is returned as it is.
func (s *Store) Read(b entry.Blob, visit digest.Visitor) error {
	f, err := s.open(b)
	if err != nil {
		return err
	}
	defer f.Close()
	return s.check(f, b, visit)
}

// open opens b's file without reading it. It returns a *DamageError if the file is missing, may not be read, or has the
// wrong type or size.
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

// visitError wraps a visitor's own error, so that check doesn't take it for damage.
type visitError struct{ error }

// check reads f, gives its pieces to visit, and returns a *DamageError unless the content is b's.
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

// CopyOut writes b to a new file at path, as a clone if the filesystem can, and checks what it wrote. A *DamageError
// means that the blob is at fault. After an error the new file does not exist.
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

// duplicate copies src to a new file at path, or clones it. check must read the whole file that it is given, and pass
// each piece to the visitor if there is one. For a copy, that visitor does the writing. For a clone, check is given the
// new file. Either way, the bytes that check sees are those of the new file.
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
		// The umask seldom removes any of these bits, and a stat is cheaper than a chmod.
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

// Share checks b, makes its file read-only, and returns the file's path, so that a user can read it in place. It
// returns the errors of Verify.
func (s *Store) Share(b entry.Blob) (string, error) {
	if err := s.Verify(b); err != nil {
		return "", err
	}
	path := s.Path(b.Digest)
	// If this fails because the filesystem is read-only, the file is safe anyway.
	_ = os.Chmod(path, 0o400)
	return filepath.FromSlash(path), nil
}
