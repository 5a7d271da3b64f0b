// Package fsys examines, opens, replaces and walks files, with as few system calls as each system
// allows.
//
// An Info is the state of a path. Its Stamp (inode, size and times) lets a caller see that a file is
// unchanged without reading it. File times advance in ticks, so a stamp can be trusted only once the
// file's last change is old enough: see Stamp.Settled.
//
// Join, Within, Parent and the walks write paths with forward slashes on every system.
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

// TempPrefix starts the names of cachier's temporary files, such as those that a restore is still
// writing. Walk and Scan skip such files.
const TempPrefix = ".cachier-tmp-"

// Absent reports whether err means that no file exists at a path. That includes a path that runs
// through a regular file or a loop of symlinks, and a path that is too long.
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

// Within reports whether path is dir or lies below it, and if so returns path relative to dir, which is
// "" for dir itself. Both must be clean, with slashes.
func Within(path, dir string) (rel string, ok bool) {
	rel, ok = strings.CutPrefix(path, dir)
	if !ok || rel == "" || strings.HasSuffix(dir, "/") {
		return rel, ok
	}
	return strings.CutPrefix(rel, "/")
}

// Parent returns the directory of a clean absolute path with slashes.
func Parent(path string) string { return filepath.ToSlash(filepath.Dir(path)) }

// Real returns an absolute path with its symlinks resolved. If the end of the path doesn't exist, Real
// resolves the part that does and appends the rest unchanged.
func Real(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return filepath.ToSlash(resolved)
	}
	if parent := Parent(path); parent != path {
		return Join(Real(parent), filepath.Base(path))
	}
	return path
}

// RenameNew renames from to to, but fails with fs.ErrExist if to exists. If the filesystem can't do
// that atomically, RenameNew checks first and then renames.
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

// CheckMayMake returns an error if this process is root, and creating the absolute directory dir would
// put it inside another user's directory. That happens under sudo with the user's HOME kept. The user
// would be locked out of dir, and of any parents created with it.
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

// RemoveAll is like os.RemoveAll, but also removes the contents of read-only directories.
func RemoveAll(path string) error {
	if os.RemoveAll(path) == nil {
		return nil
	}
	// Errors are ignored here, because the second RemoveAll reports whatever is still in the way.
	_ = filepath.WalkDir(path, func(p string, d fs.DirEntry, err error) error {
		if err == nil && d.IsDir() {
			_ = os.Chmod(p, 0o700)
		}
		return nil
	})
	return os.RemoveAll(path)
}

// Open opens a regular file for reading, and returns it with its state. For any other kind of file the
// error wraps ErrNotRegular, and the Info is still valid. Open never blocks on a FIFO.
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
