package fsys

import (
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// Clone creates a copy-on-write copy of src at path, and returns it open. It reports false if it can't,
// and the caller must then copy the bytes.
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

// HasAttributes always reports false. It is not implemented for macOS.
func HasAttributes(string) bool { return false }

// HeldFiles returns nil. It is implemented only for Linux.
func HeldFiles() map[ID]bool { return nil }

func renameNew(from, to string) error { return unix.RenamexNp(from, to, unix.RENAME_EXCL) }
