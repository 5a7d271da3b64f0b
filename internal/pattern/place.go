// Package pattern gives the paths and globs of a call one spelling, and matches files against them.
package pattern

import (
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// Place is where a call is made. Its paths are absolute, with slashes.
type Place struct {
	// Dir is the working directory, with no links in it.
	Dir string
	// Logical is the same directory as the shell spells it.
	Logical string
	// Root holds Dir. Paths below it are named relative to Dir.
	Root string
	// AnyDir says that the working directory is not in the key.
	AnyDir bool

	spelledRoot string
}

// At returns the place of a call made in dir, which has no links in it. pwd is
// the call's $PWD, which counts only if it leads there. root is --root, or empty.
func At(dir, pwd, root string, anyDir bool) Place {
	dir = fsys.AsStored(filepath.ToSlash(dir))
	p := Place{Dir: dir, Logical: dir, Root: dir, AnyDir: anyDir}
	if runtime.GOOS != "windows" && pwd != dir && filepath.IsAbs(pwd) && pwd == filepath.Clean(pwd) && sameFile(pwd, dir) {
		p.Logical = pwd
	}
	if root != "" {
		p.spelledRoot = p.Abs(root)
		p.Root = fsys.Real(p.spelledRoot)
	}
	return p
}

func sameFile(a, b string) bool {
	first, errA := fsys.Stat(a)
	second, errB := fsys.Stat(b)
	return errA == nil && errB == nil && first.ID == second.ID
}

// Path returns an absolute path that the kernel resolves as it would resolve
// path in the working directory. Unlike Abs, it cleans nothing away.
func (p Place) Path(path string) string { return fsys.From(p.Dir, path) }

// Abs returns the clean absolute form of a path.
func (p Place) Abs(path string) string {
	path = filepath.ToSlash(p.Path(path))
	// After a link, ".." is the parent of its target, which only the filesystem knows.
	if i := strings.LastIndex(path+"/", "/../"); i > 0 {
		if resolved, err := filepath.EvalSymlinks(path[:i+3]); err == nil {
			path = resolved + path[i+3:]
		}
	}
	path = fsys.AsStored(filepath.ToSlash(filepath.Clean(path)))
	if _, ok := fsys.Within(path, p.Dir); ok {
		return path
	}
	if rel, ok := fsys.Within(path, p.Logical); ok {
		return fsys.Join(p.Dir, rel)
	}
	if rel, ok := fsys.Within(path, p.spelledRoot); ok && p.spelledRoot != "" {
		return fsys.Join(p.Root, rel)
	}
	return path
}

// Name returns the form of an absolute path that goes into a key: relative to
// the working directory if it is below the root, and otherwise unchanged.
func (p Place) Name(abs string) string {
	if _, ok := fsys.Within(abs, p.Root); !ok {
		return abs
	}
	return p.relative(abs)
}

// NameOf is Name for a path as the user spelled it. With no directory in the
// key, an absolute path and a relative one mean different things.
func (p Place) NameOf(spelled string) string {
	abs := p.Abs(spelled)
	switch {
	case !p.AnyDir:
		return p.Name(abs)
	case filepath.IsAbs(spelled):
		return abs
	}
	return p.relative(abs)
}

func (p Place) relative(abs string) string {
	rel, err := filepath.Rel(p.Dir, abs)
	if err != nil {
		return abs
	}
	return filepath.ToSlash(rel)
}

// Shared reports whether a root was given, so that other checkouts have the same names.
func (p Place) Shared() bool { return p.spelledRoot != "" }

// RootSpellings returns the paths by which a command may know the root, the real one first.
func (p Place) RootSpellings() []string {
	rel, _ := fsys.Within(p.Dir, p.Root)
	logical := p.Logical
	if rel != "" {
		logical = strings.TrimSuffix(logical, "/"+rel)
	}
	var all []string
	for _, path := range []string{p.Root, filepath.FromSlash(p.Root), logical, p.spelledRoot} {
		if path != "" && !slices.Contains(all, path) {
			all = append(all, path)
		}
	}
	return all
}
