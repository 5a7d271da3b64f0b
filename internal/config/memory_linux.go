package config

import (
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"
)

// memoryDir returns the place for this user's store in RAM, or "". It asks the
// filesystem, because XDG_RUNTIME_DIR is sometimes an ordinary directory.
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
