//go:build unix

package config

import (
	"io/fs"
	"os"
	"syscall"
)

// isUntrusted reports whether file, found in dir, is another user's in a place such
// as /tmp, where anyone could have left a command for us to run.
func isUntrusted(dir string, file fs.FileInfo) bool {
	stat, ok := file.Sys().(*syscall.Stat_t)
	if !ok || stat.Uid == 0 || int(stat.Uid) == os.Geteuid() {
		return false
	}
	info, err := os.Stat(dir)
	return err == nil && info.Mode()&fs.ModeSticky != 0 && info.Mode()&0o002 != 0
}
