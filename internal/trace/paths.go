package trace

import (
	"strings"
)

// parentOf is path.Dir for a path that is clean and absolute.
func parentOf(p string) string { return p[:max(1, strings.LastIndexByte(p, '/'))] }

// isSystemPath reports whether p is the kernel's own, or one of the usual devices.
func isSystemPath(p string) bool {
	switch p {
	case "/proc", "/sys", "/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom",
		"/dev/tty", "/dev/ptmx", "/dev/pts":
		return true
	}
	return false
}
