package trace

import (
	"io/fs"
	"path"

	"github.com/cachier-cli/cachier/internal/fsys"
)

func join(dir, name string) string { return fsys.Join(dir, name) }

func kindOf(mode fs.FileMode) Kind { return fsys.KindOf(mode) }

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
