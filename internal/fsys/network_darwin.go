package fsys

import "golang.org/x/sys/unix"

// OnNetwork reports whether path is on a filesystem that several hosts may have mounted.
func OnNetwork(path string) bool {
	var fs unix.Statfs_t
	return unix.Statfs(path, &fs) == nil && fs.Flags&unix.MNT_LOCAL == 0
}
