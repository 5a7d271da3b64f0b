// Package filelock gives locks whose files exist only while they are held, or
// after their holder was killed.
//
// A holder removes its file before it unlocks. So whoever gets a lock checks
// that the file is still the one at that path, and starts again if not.
package filelock

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/gofrs/flock"
)

// noteOffset keeps the note clear of the first byte, which Windows locks against reading.
const noteOffset = 1

// Lock is a held lock. The system frees it when the process dies.
type Lock struct {
	lock *flock.Flock

	mu   sync.Mutex
	note *os.File // open until Release: on NFS, closing it would drop the lock
	size int64
}

// Try takes the lock at path, or returns nil if another process has it.
func Try(path string) (*Lock, error) { return acquire(path, (*flock.Flock).TryLock) }

// Take waits for the lock at path.
func Take(path string) (*Lock, error) {
	return acquire(path, func(f *flock.Flock) (bool, error) { return true, f.Lock() })
}

func acquire(path string, take func(*flock.Flock) (bool, error)) (*Lock, error) {
	for madeDir := false; ; {
		f := flock.New(path, flock.SetFlag(os.O_CREATE|os.O_RDWR), flock.SetPermissions(0o600))
		got, err := take(f)
		if errors.Is(err, fs.ErrNotExist) && !madeDir {
			err = os.MkdirAll(filepath.Dir(path), 0o700)
			if err == nil {
				madeDir = true
				continue
			}
		}
		if err != nil || !got {
			return nil, err
		}
		held, err := f.Stat()
		var named fs.FileInfo
		if err == nil {
			named, err = os.Stat(path)
		}
		if err == nil && os.SameFile(held, named) {
			return &Lock{lock: f}, nil
		}
		_ = f.Close()
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
}

// Append adds to the note that others can read in the lock's file. The first
// call discards the note of any holder that died.
func (l *Lock) Append(p []byte) (err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.lock.Locked() {
		return fs.ErrClosed
	}
	if l.note == nil {
		if l.note, err = os.OpenFile(l.lock.Path(), os.O_WRONLY, 0); err != nil {
			return err
		}
		// Truncating a file that is already empty would make ext4 flush it on close.
		if info, err := l.note.Stat(); err != nil || info.Size() > 0 {
			if err := l.note.Truncate(0); err != nil {
				return err
			}
		}
	}
	n, err := l.note.WriteAt(p, noteOffset+l.size)
	l.size += int64(n)
	return err
}

// Release frees the lock. It may be called more than once, and on nil.
func (l *Lock) Release() {
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.lock.Locked() {
		return
	}
	removed := os.Remove(l.lock.Path())
	l.close()
	if removed != nil && !errors.Is(removed, fs.ErrNotExist) {
		// Windows removes only a file that nobody has open, which is just as safe.
		_ = os.Remove(l.lock.Path())
	}
}

// Abandon frees the lock as death would, leaving its file and note.
func (l *Lock) Abandon() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.close()
}

func (l *Lock) close() {
	if l.note != nil {
		_ = l.note.Close()
	}
	_ = l.lock.Close()
}

// Note returns what the holder of the lock at path has appended.
func Note(path string) []byte {
	f, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer f.Close()
	return readNote(f)
}

func readNote(f *os.File) []byte {
	info, err := f.Stat()
	if err != nil || info.Size() <= noteOffset {
		return nil
	}
	note := make([]byte, info.Size()-noteOffset)
	n, _ := f.ReadAt(note, noteOffset)
	return note[:n]
}

// NoteStart is Note for up to n bytes.
func NoteStart(path string, n int) []byte {
	f, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer f.Close()
	note := make([]byte, n)
	n, _ = f.ReadAt(note, noteOffset)
	return note[:n]
}

// AddToNote appends to another's note, unless that has reached limit. Its holder must append no more.
func AddToNote(path string, p []byte, limit int64) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return
	}
	defer f.Close()
	if info, err := f.Stat(); err == nil && info.Size()-noteOffset < limit {
		_, _ = f.Write(p)
	}
}

// Held reports whether a process holds the lock at path.
func Held(path string) bool {
	f := flock.New(path, flock.SetFlag(os.O_RDONLY))
	defer f.Close()
	free, err := f.TryRLock()
	return err == nil && !free
}

// Await returns when the present holder of the lock at path is done. All who
// await it return together, with its last note. But Windows keeps the file while
// they have it open, so a slow one may find the next holder in it. It can't be cancelled.
func Await(path string) (note []byte) {
	// The holder removes the file, so only one that is open already can be read.
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer file.Close()
	f := flock.New(path, flock.SetFlag(os.O_RDONLY))
	if f.RLock() == nil {
		_ = f.Close()
	}
	return readNote(file)
}
