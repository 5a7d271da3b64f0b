package fsys

import (
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// Clone makes a new file at path that shares src's blocks, if the filesystem can.
func Clone(src File, path string, perm fs.FileMode) (File, bool) {
	if unix.Fclonefileat(src.fd, unix.AT_FDCWD, path, unix.CLONE_NOOWNERCOPY) != nil {
		return File{}, false
	}
	dst, err := open(path)
	if err == nil {
		// A clone comes with its source's mode and times.
		if dst.Chmod(perm) == nil && Touch(path) == nil {
			return dst, true
		}
		_ = dst.Close()
	}
	_ = unix.Unlink(path)
	return File{}, false
}

// WidenPipe does nothing: this system sizes its pipes itself.
func WidenPipe(*os.File, int) {}

// HasAttributes reports false: only Linux is asked.
func HasAttributes(string) bool { return false }

// HeldFiles returns none: only Linux is asked.
func HeldFiles() map[ID]bool { return nil }

func renameNew(from, to string) error { return unix.RenamexNp(from, to, unix.RENAME_EXCL) }
