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

// cannotClone is set after the first failure to clone, so that the other files of a tree don't each try
// and fail.
var cannotClone atomic.Bool

// Clone creates a copy-on-write copy of src at path, and returns it open. It reports false if it can't,
// and the caller must then copy the bytes.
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

// WidenPipe raises a pipe's capacity to size bytes, so that bulk data needs fewer context switches
// between writer and reader. It does nothing if f is not a pipe, or if the system refuses.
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

// HeldFiles returns the IDs of the files that this process inherited open, or has open for writing. It
// leaves out files that the process itself opened only for reading, such as those being hashed.
func HeldFiles() map[ID]bool {
	entries, _ := os.ReadDir("/proc/self/fd") // without /proc, the result is empty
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
