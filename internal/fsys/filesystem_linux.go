package fsys

import "golang.org/x/sys/unix"

// filesystemOf returns the magic number of f's filesystem, or zero.
func filesystemOf(f File) uint32 {
	var fs unix.Statfs_t
	_ = unix.Fstatfs(f.fd, &fs)
	return uint32(fs.Type)
}

// stampTracksNames reports whether a directory's stamp is sure to change with its names.
// It needn't in /proc, on FAT, through FUSE or in an overlay.
func stampTracksNames(dir File) bool {
	const zfs = 0x2fc12fc1
	switch filesystemOf(dir) {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, unix.TMPFS_MAGIC, zfs:
		return true
	}
	return false
}

// preallocate gives dst all its blocks at once, if src has no holes. On ext4 that is quicker
// than to have the writes claim each in turn. Elsewhere it may cost a round trip, or compression.
func preallocate(dst, src File, size int64) bool {
	var from unix.Stat_t
	if filesystemOf(dst) != unix.EXT4_SUPER_MAGIC || unix.Fstat(src.fd, &from) != nil || from.Blocks*512 < size {
		return false
	}
	if unix.Fallocate(dst.fd, 0, 0, size) != nil {
		_ = dst.Truncate(0) // it may have taken some
		return false
	}
	return true
}

// punchHole frees blocks that were never written. They read as zeros whether or not it can.
func punchHole(f File, offset, size int64) {
	_ = unix.Fallocate(f.fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, size)
}
