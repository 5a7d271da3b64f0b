package fsys

import "golang.org/x/sys/unix"

// filesystemOf returns the magic number of f's filesystem, or zero.
func filesystemOf(f File) uint32 {
	var fs unix.Statfs_t
	_ = unix.Fstatfs(f.fd, &fs)
	return uint32(fs.Type)
}

// stampTracksNames reports whether dir's filesystem is known to change a directory's Stamp whenever a
// name in it is added or removed. That isn't assured in /proc, on FAT, through FUSE or in an overlay.
func stampTracksNames(dir File) bool {
	const zfs = 0x2fc12fc1
	switch filesystemOf(dir) {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, unix.TMPFS_MAGIC, zfs:
		return true
	}
	return false
}

// preallocate allocates size bytes to dst in one call, and reports whether it did. It does so only if
// src has no holes and dst is on ext4, where this is quicker than allocating with each write. On other
// filesystems it may cost a network round trip, or turn off compression.
func preallocate(dst, src File, size int64) bool {
	var from unix.Stat_t
	if filesystemOf(dst) != unix.EXT4_SUPER_MAGIC || unix.Fstat(src.fd, &from) != nil || from.Blocks*512 < size {
		return false
	}
	if unix.Fallocate(dst.fd, 0, 0, size) != nil {
		_ = dst.Truncate(0) // free any blocks that the failed call allocated
		return false
	}
	return true
}

// punchHole frees a range of f that preallocate allocated and nothing has written. Failure is harmless,
// since the range reads as zeros either way.
func punchHole(f File, offset, size int64) {
	_ = unix.Fallocate(f.fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, size)
}
