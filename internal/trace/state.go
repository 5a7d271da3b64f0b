package trace

import (
	"io/fs"
	"os"
	"path"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/internal/fsys"
)

const (
	permBits    = 0o777
	stickyBit   = 0o1000
	setGIDBit   = 0o2000
	setIDBits   = 0o6000
	modeBits    = 0o7777
	dirModeBits = 0o1777 // a directory's setgid bit comes from its parent
)

// racy reports whether the file was changed so recently that another change
// could leave the same times.
func (s state) racy() bool {
	tick := 20 * time.Millisecond // twice the kernel's slowest timer
	if s.Ctime%int64(time.Second) == 0 {
		tick += 2 * time.Second // the filesystem counts in seconds, or in pairs of them
	}
	return time.Since(time.Unix(0, s.Ctime)) < tick
}

// state is what lstat and readlink say of a path.
type state struct {
	fsys.Stamp
	kind     Kind
	mode     uint32
	links    uint64
	uid, gid uint32
	ours     bool
	target   string
}

// ownLinks is the value of FacetLinks.
func (s state) ownLinks() uint64 {
	if !s.ours {
		return 0
	}
	return s.links
}

// groupOfNewFiles returns the group that a file made in the directory s gets.
func (s state) groupOfNewFiles() uint32 {
	if s.mode&setGIDBit != 0 {
		return s.gid
	}
	return uint32(os.Getegid())
}

// same reports whether nothing that a run can rely on lies between s and t.
func (s state) same(t state) bool {
	if s.kind == File || s.kind == Symlink {
		return s.kind == t.kind && s.Stamp == t.Stamp && s.target == t.target
	}
	return s.kind == t.kind && s.ID == t.ID
}

func join(dir, name string) string { return fsys.Join(dir, name) }

// within reports whether p is dir or lies below it.
func within(p, dir string) bool {
	_, ok := fsys.Within(p, dir)
	return ok
}

// relative spells the absolute path p as a Set does.
func relative(root, p string) string {
	switch {
	case p == root:
		return "."
	case within(p, root):
		return strings.TrimPrefix(p[len(root):], "/")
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

func kindOf(mode fs.FileMode) Kind {
	switch mode.Type() {
	case 0:
		return File
	case fs.ModeDir:
		return Dir
	case fs.ModeSymlink:
		return Symlink
	}
	return Special
}
