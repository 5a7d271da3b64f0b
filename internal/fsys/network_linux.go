package fsys

import "golang.org/x/sys/unix"

// OnNetwork reports whether path is on a filesystem that several hosts may have mounted. FUSE and 9p
// don't count, because they mostly share one host's files with its containers or virtual machines.
func OnNetwork(path string) bool {
	const lustre, gpfs, beegfs, gfs2 = 0x0bd00bd0, 0x47504653, 0x19830326, 0x01161970
	var fs unix.Statfs_t
	if unix.Statfs(path, &fs) != nil {
		return false
	}
	switch uint32(fs.Type) {
	case unix.NFS_SUPER_MAGIC, unix.SMB_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC, unix.CEPH_SUPER_MAGIC,
		unix.AFS_SUPER_MAGIC, unix.AFS_FS_MAGIC, unix.OCFS2_SUPER_MAGIC, lustre, gpfs, beegfs, gfs2:
		return true
	}
	return false
}
