package config

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/gofrs/flock"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/units"
)

const (
	// An edit holds the lock only for one small write, so a wait this long means that its holder is
	// stuck.
	editLockTimeout = 30 * time.Second
	editLockPoll    = 5 * time.Millisecond
)

// rewrite applies change to the file at path. Readers see the old file or the
// new one, and concurrent edits take turns.
func rewrite(path string, change func(*document) error) error {
	if path == os.DevNull {
		return hint.Errorf("unset "+configVariable+", or point it at a file", "can't keep settings in %s", path)
	}
	path = fsys.FollowLinks(path) // keep a symlink, such as one into a repository of dotfiles
	if err := fsys.CheckMayMake(filepath.Dir(path)); err != nil && os.Getenv(configVariable) == "" {
		return hint.Errorf("run this as that user, or use sudo -H", "write settings: %v", err)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return fmt.Errorf("write settings: %w", err)
	}
	lock, err := lockForEdit(path)
	if err != nil {
		return fmt.Errorf("lock %s: %w", path, err)
	}
	defer lock.Close()

	doc, err := readDocument(path)
	if err != nil {
		return err
	}
	if err := change(doc); err != nil {
		return err
	}
	if err := doc.parse(); err != nil {
		return fmt.Errorf("the edit would break the file: %w", err)
	}
	data, err := doc.encoding.encode(doc.text)
	if err != nil {
		return err
	}
	if units.Size(len(data)) > maxFileSize {
		return fmt.Errorf("the edit would make %s larger than the limit of %s", path, maxFileSize)
	}
	if err := replaceFile(path, data); err != nil {
		return fmt.Errorf("write settings: %w", err)
	}
	return nil
}

// lockForEdit takes the lock that serialises edits of the file at path. It locks the file's directory,
// since the file itself is about to be replaced. A directory can't be locked on Windows or NFS, so
// there it locks a separate file, path.lock.
func lockForEdit(path string) (*flock.Flock, error) {
	ctx, cancel := context.WithTimeout(context.Background(), editLockTimeout)
	defer cancel()
	if runtime.GOOS != "windows" {
		lock := flock.New(filepath.Dir(path), flock.SetFlag(os.O_RDONLY))
		_, err := lock.TryLockContext(ctx, editLockPoll)
		if err == nil || ctx.Err() != nil {
			return lock, err
		}
	}
	lock := flock.New(path + ".lock")
	_, err := lock.TryLockContext(ctx, editLockPoll)
	return lock, err
}

// replaceFile atomically replaces the file at path with data, and keeps the file's mode. It fails if
// the file is read-only. A new file gets mode 0600, since a remote's URL may hold a password.
func replaceFile(path string, data []byte) error {
	mode := fs.FileMode(0o600)
	if old, err := os.OpenFile(path, os.O_WRONLY, 0); err == nil {
		info, err := old.Stat()
		if err := errors.Join(err, old.Close()); err != nil {
			return err
		}
		mode = info.Mode().Perm()
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return fsys.WriteAtomic(path, "", 0o600, func(f *os.File) error {
		_, err := f.Write(data)
		return errors.Join(err, f.Chmod(mode), f.Sync())
	})
}
