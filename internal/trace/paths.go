package trace

import (
	"path"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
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

// isSystemDir reports whether p is a top-level directory that programs name by its absolute path. They don't find it by
// searching upwards from the working directory.
func isSystemDir(p string) bool {
	switch p {
	case "/bin", "/dev", "/etc", "/home", "/lib", "/lib64", "/opt", "/run", "/sbin", "/tmp", "/usr", "/var":
		return true
	}
	return false
}

// Places holds the directories relative to which a Set names files. A path below the root is spelled relative to the
// root, so that another checkout can check the same set. Any other path is absolute.
type Places struct {
	// Root has no symlinks in it.
	Root string
}

// Spell returns the absolute path p as a Set spells it.
func (at Places) Spell(p string) string {
	if rel, ok := fsys.Within(p, at.Root); ok {
		return path.Clean(rel)
	}
	return p
}

// Abs is the reverse of Spell.
func (at Places) Abs(p string) string {
	switch {
	case p == ".":
		return at.Root
	case path.IsAbs(p):
		return p
	}
	return fsys.Join(at.Root, p)
}
