package trace

import (
	"io/fs"
	"path"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
)

func join(dir, name string) string { return fsys.Join(dir, name) }

func kindOf(mode fs.FileMode) Kind { return fsys.KindOf(mode) }

// parentOf is path.Dir for a path that is clean and absolute.
func parentOf(p string) string { return p[:max(1, strings.LastIndexByte(p, '/'))] }

// within reports whether p is dir or lies below it.
func within(p, dir string) bool {
	_, ok := fsys.Within(p, dir)
	return ok
}

// relative spells the absolute path p as a Set does.
func relative(root, p string) string {
	if rel, ok := fsys.Within(p, root); ok {
		return path.Clean(rel)
	}
	return p
}

func absolute(root, p string) string {
	switch {
	case p == ".":
		return root
	case path.IsAbs(p):
		return p
	}
	return join(root, p)
}

// isSystemPath reports whether p is the kernel's own, or one of the usual devices.
func isSystemPath(p string) bool {
	switch p {
	case "/proc", "/sys", "/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom",
		"/dev/tty", "/dev/ptmx", "/dev/pts":
		return true
	}
	return false
}

// isSystemDir reports whether p is a directory that programs name outright, and
// don't come upon by climbing.
func isSystemDir(p string) bool {
	switch p {
	case "/bin", "/dev", "/etc", "/home", "/lib", "/lib64", "/opt", "/run", "/sbin", "/tmp", "/usr", "/var":
		return true
	}
	return false
}
