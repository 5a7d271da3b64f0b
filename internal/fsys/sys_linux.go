package fsys

import (
	"io/fs"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// cannotClone spares a tree of files from each asking again.
var cannotClone atomic.Bool

// Clone makes a new file at path that shares src's blocks, if the filesystem can.
func Clone(src File, path string, perm fs.FileMode) (File, bool) {
	if cannotClone.Load() {
		return File{}, false
	}
	dst, err := Create(path, perm)
	if err != nil {
		return File{}, false
	}
	if unix.IoctlFileClone(dst.fd, src.fd) != nil {
		cannotClone.Store(true)
		_ = dst.Close()
		_ = unix.Unlink(path)
		return File{}, false
	}
	return dst, true
}

// WidenPipe lets a pipe hold size bytes, so that much data takes fewer turns
// between writer and reader. Any other file is left alone.
func WidenPipe(f *os.File, size int) {
	fd := uintptr(Borrow(f).fd)
	if now, err := unix.FcntlInt(fd, unix.F_GETPIPE_SZ, 0); err == nil && now < size {
		_, _ = unix.FcntlInt(fd, unix.F_SETPIPE_SZ, size)
	}
}
