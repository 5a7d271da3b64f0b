//go:build unix

package config

import (
	"io/fs"
	"os"
	"syscall"
)

// isUntrusted reports whether file belongs to a user other than us and root, and dir, which holds it,
// is sticky and writable by all, as /tmp is. Anyone could have left a command there for us to run.
func isUntrusted(dir string, file fs.FileInfo) bool {
	stat, ok := file.Sys().(*syscall.Stat_t)
	if !ok || stat.Uid == 0 || int(stat.Uid) == os.Geteuid() {
		return false
	}
	info, err := os.Stat(dir)
	return err == nil && info.Mode()&fs.ModeSticky != 0 && info.Mode()&0o002 != 0
}
