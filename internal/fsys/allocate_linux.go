package fsys

import "golang.org/x/sys/unix"

// allocateLike gives dst all its blocks at once, if src has no holes. On ext4 that is quicker
// than to have the writes claim each in turn. Elsewhere it may cost a round trip, or compression.
func allocateLike(dst, src File, size int64) bool {
	var fs unix.Statfs_t
	var from unix.Stat_t
	if unix.Fstatfs(dst.fd, &fs) != nil || fs.Type != unix.EXT4_SUPER_MAGIC || unix.Fstat(src.fd, &from) != nil || from.Blocks*512 < size {
		return false
	}
	if unix.Fallocate(dst.fd, 0, 0, size) != nil {
		_ = dst.Truncate(0) // it may have taken some
		return false
	}
	return true
}

// punch frees blocks that were never written. They read as zeros whether or not it can.
func punch(f File, offset, size int64) {
	_ = unix.Fallocate(f.fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, size)
}
