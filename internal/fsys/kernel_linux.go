package fsys

import "golang.org/x/sys/unix"

// MayBeOpen reports whether any process has the file open, or if that can't be told. The kernel grants a write lease
// only on a file that nobody else has open.
func MayBeOpen(path string) bool {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return true
	}
	defer func() { _ = unix.Close(fd) }()
	_, err = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_WRLCK)
	if err == nil {
		_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_UNLCK)
	}
	return err != nil
}

// KeepsChangeTimes reports whether the filesystem of path sets the ctimes of its own files. A read-only image has
// whichever its maker chose, and an overlay or FUSE may be showing such an image.
func KeepsChangeTimes(path string) bool {
	var st unix.Statfs_t
	return unix.Statfs(path, &st) == nil && st.Flags&unix.ST_RDONLY == 0 && st.Type != unix.OVERLAYFS_SUPER_MAGIC && st.Type != unix.FUSE_SUPER_MAGIC
}
