// Package fsys examines, opens and walks files with as few system calls as
// each system allows.
package fsys

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// ErrNotRegular is the cause when Open finds a directory, FIFO or device.
var ErrNotRegular = errors.New("not a regular file")

// TempPrefix starts the name of each file that a restore is still writing.
// Walks don't see such files.
const TempPrefix = ".cachier-tmp-"

// Absent reports whether err means that a path leads to nothing.
func Absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) ||
		errors.Is(err, syscall.ELOOP) || errors.Is(err, syscall.ENAMETOOLONG)
}

// Join appends a relative path with slashes to a clean directory. Either may be empty.
func Join(dir, rel string) string {
	switch {
	case rel == "":
		return dir
	case dir == "" || dir[len(dir)-1] == '/':
		return dir + rel
	}
	return dir + "/" + rel
}

// Within returns path relative to dir, if it is dir or below it. Both are clean, with slashes.
func Within(path, dir string) (rel string, ok bool) {
	rel, ok = strings.CutPrefix(path, dir)
	if !ok || rel == "" || strings.HasSuffix(dir, "/") {
		return rel, ok
	}
	return strings.CutPrefix(rel, "/")
}

// Parent returns the directory of a clean absolute path with slashes.
func Parent(path string) string { return filepath.ToSlash(filepath.Dir(path)) }

// Real resolves the links in an absolute path, as far as it exists.
func Real(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return filepath.ToSlash(resolved)
	}
	if parent := Parent(path); parent != path {
		return Join(Real(parent), filepath.Base(path))
	}
	return path
}

// RenameNew is a rename that fails with fs.ErrExist if anything is at to. On a
// filesystem that can't do so in one step, it looks first.
func RenameNew(from, to string) error {
	err := renameNew(from, to)
	if err == nil || errors.Is(err, fs.ErrExist) {
		return err
	}
	if _, err := Lstat(to); err == nil {
		return fs.ErrExist
	}
	return os.Rename(from, to)
}

// CheckMayMake keeps root from making an absolute directory in another user's, as
// under sudo with their HOME. They could use neither it nor what was made above it.
func CheckMayMake(dir string) error {
	for above := dir; euid() == 0 && above != filepath.Dir(above); above = filepath.Dir(above) {
		info, err := Stat(above)
		if err != nil {
			continue
		}
		if above != dir && !info.Ours() {
			return fmt.Errorf("%s belongs to another user", above)
		}
		break
	}
	return nil
}

// RemoveAll removes a tree, its read-only directories too.
func RemoveAll(path string) error {
	if os.RemoveAll(path) == nil {
		return nil
	}
	// What can't be opened up here is reported by the second attempt.
	_ = filepath.WalkDir(path, func(p string, d fs.DirEntry, err error) error {
		if err == nil && d.IsDir() {
			_ = os.Chmod(p, 0o700)
		}
		return nil
	})
	return os.RemoveAll(path)
}

// Open opens a regular file for reading, and says what it found. It never
// blocks on a FIFO.
func Open(path string) (File, Info, error) {
	f, err := open(path)
	if err != nil {
		return f, Info{}, err
	}
	info, err := f.Stat()
	if err == nil && !info.Mode.IsRegular() {
		err = &fs.PathError{Op: "open", Path: path, Err: ErrNotRegular}
	}
	if err != nil {
		_ = f.Close()
	}
	return f, info, err
}
