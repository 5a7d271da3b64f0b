package fsys

import (
	"errors"
	"io/fs"
	"os"
	"strconv"
	"strings"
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

// HasAttributes reports whether path has extended attributes, other than the
// label that SELinux gives every file.
func HasAttributes(path string) bool {
	names := make([]byte, 256)
	n, err := unix.Llistxattr(path, names)
	if err != nil {
		return errors.Is(err, unix.ERANGE)
	}
	return strings.ReplaceAll(string(names[:n]), "security.selinux\x00", "") != ""
}

// HeldFiles returns the files that this process inherited, or has open for
// writing. Those that it opened itself only to read, as to hash them, don't count.
func HeldFiles() map[ID]bool {
	entries, _ := os.ReadDir("/proc/self/fd") // without /proc there is no telling
	held := map[ID]bool{}
	for _, e := range entries {
		fd, _ := strconv.Atoi(e.Name())
		info, err := File{fd: fd}.Stat()
		own, errOwn := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
		flags, errFlags := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
		if errors.Join(err, errOwn, errFlags) == nil && (own&unix.FD_CLOEXEC == 0 || flags&unix.O_ACCMODE != unix.O_RDONLY) {
			held[info.ID] = true
		}
	}
	return held
}

func renameNew(from, to string) error {
	return unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, unix.RENAME_NOREPLACE)
}
