// Package filelock provides exclusive locks between processes. A lock is a file, which exists only
// while the lock is held, or after its holder was killed.
//
// A holder removes its file before it unlocks. So a process that gets a lock checks that the file it
// locked is still the file at that path, and starts again if not.
//
// The contents of a lock's file are called its note. The holder appends to the note, and any process
// may read it without taking the lock.
package filelock

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/gofrs/flock"
)

// noteOffset is where the note starts in the file. On Windows the lock covers the first byte, which
// other processes then can't read.
const noteOffset = 1

// Lock is a lock that this process holds. The system frees it when the process dies. Several goroutines
// may use one Lock.
type Lock struct {
	lock *flock.Flock

	mu   sync.Mutex
	note *os.File // open until Release: on NFS, closing it would drop the lock
	size int64    // bytes that Append has written
}

// Try takes the lock at path without waiting, and creates its directory if need be. It returns nil and
// no error if the lock is already held.
func Try(path string) (*Lock, error) { return acquire(path, (*flock.Flock).TryLock) }

// Take is like Try, but waits until the lock is free.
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

// Append adds p to the lock's note. The first call discards any note left by a holder that died. After
// Release or Abandon it returns fs.ErrClosed.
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
		// Windows can't remove a file that anyone has open, so try again after closing ours. That is
		// safe: the removal fails if another process has opened the file meanwhile.
		_ = os.Remove(l.lock.Path())
	}
}

// Abandon frees the lock but leaves its file and note in place, as if this process had been killed.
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

// Note returns the note of the lock at path, or nil if it is empty or can't be read.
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

// NoteStart is like Note, but returns at most the first n bytes.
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

// AddToNote appends p to the note of a lock that the caller doesn't hold. It does nothing if the note
// already has limit bytes, or can't be written. The lock's holder must have made its last call to
// Append, which would overwrite p.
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

// Await waits until the present holder of the lock at path frees it, and returns the final note. It
// doesn't take the lock, so all waiters return together. It returns nil at once if the lock's file
// can't be opened, and it can't be cancelled.
//
// Windows doesn't remove the file while a waiter has it open, so the next holder may reuse the file. A
// slow waiter may then wait for that holder, or read its note.
func Await(path string) (note []byte) {
	// The holder removes the file as it unlocks, so open it now in order to read the note afterwards.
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
