package config

import (
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"
)

// memoryDir returns the directory for this user's cache in RAM, or "" if there is no writable RAM
// filesystem. It checks the filesystem's type, because XDG_RUNTIME_DIR is sometimes on disk.
func memoryDir() string {
	if dir := os.Getenv("XDG_RUNTIME_DIR"); filepath.IsAbs(dir) && usableRAM(dir) {
		return filepath.Join(dir, "cachier")
	}
	if usableRAM("/dev/shm") {
		return "/dev/shm/cachier-" + strconv.Itoa(os.Geteuid())
	}
	return ""
}

func usableRAM(dir string) bool {
	var fs unix.Statfs_t
	if unix.Statfs(dir, &fs) != nil || unix.Access(dir, unix.W_OK) != nil {
		return false
	}
	return uint32(fs.Type) == unix.TMPFS_MAGIC || uint32(fs.Type) == unix.RAMFS_MAGIC
}
