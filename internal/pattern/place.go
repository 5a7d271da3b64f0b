// Package pattern parses the paths and globs that a call declares, and matches files against them.
//
// A Place is the directory in which a call is made. It gives each path a canonical name, so that
// "./src", "src/" and "$PWD/src" all give the same key. A Pattern is one path or glob, parsed in a
// Place. A Set is all the patterns of one flag, and Excludes holds those of -x.
//
// A pattern matches a path if it describes that very path. It covers a path if it matches the path or a
// directory above it. Paths have forward slashes on every system.
package pattern

import (
	"cmp"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// Place is where a call is made: its working directory, and the root of its project. It converts the
// paths that the user typed to absolute paths, and those to the names that go into a key. Its own paths
// are absolute, with slashes.
type Place struct {
	// Dir is the working directory, with no links in it.
	Dir string
	// Logical is the same directory as $PWD spells it, which may be through symlinks.
	Logical string
	// Root is the directory given by --root, with no links in it, or else Dir. Paths below Root are
	// named relative to Dir. Only a step of a build may have its Dir outside Root.
	Root string
	// AnyDir says that the working directory is not in the key.
	AnyDir bool

	spelledRoot string // Root before its symlinks are resolved; empty without --root
}

// At returns the place of a call made in dir, which must have no symlinks in it. pwd is the call's
// $PWD, and is ignored unless it names the same directory. root is the value of --root, or empty.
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

// Abs returns the clean absolute form of a path. If the path reaches the working directory or the root
// by their spellings with symlinks, the result starts with Dir or Root instead.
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

// Name returns the form of an absolute path that goes into a key: relative to the working directory if it is below
// the root, and otherwise unchanged. From a directory outside the root, it is relative to the root.
func (p Place) Name(abs string) string {
	rel, below := fsys.Within(abs, p.Root)
	switch {
	case !below:
		return abs
	case !fsys.IsWithin(p.Dir, p.Root):
		return cmp.Or(rel, ".")
	}
	return p.relative(abs)
}

// NameOf is like Name, for a path as the user typed it. With AnyDir, an absolute path stays absolute
// and a relative path stays relative, because only the relative path depends on where the call is made.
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

// Shared reports whether --root was given, in which case other checkouts of the project give their
// files the same names.
func (p Place) Shared() bool { return p.spelledRoot != "" }

// RootAlias returns the root's path as the shell or --root spells it, which may be through symlinks.
func (p Place) RootAlias() string {
	if logical := p.logicalRoot(); logical != p.Root && fsys.Real(logical) == p.Root {
		return logical
	}
	return cmp.Or(p.spelledRoot, p.Root)
}

func (p Place) logicalRoot() string {
	rel, inside := fsys.Within(p.Dir, p.Root)
	switch {
	case !inside:
		return p.Root
	case rel == "":
		return p.Logical
	}
	return strings.TrimSuffix(p.Logical, "/"+rel)
}

// RootSpellings returns the paths by which a command may know the root, the real one first.
func (p Place) RootSpellings() []string {
	var all []string
	for _, path := range []string{p.Root, filepath.FromSlash(p.Root), p.logicalRoot(), p.spelledRoot} {
		if path != "" && !slices.Contains(all, path) {
			all = append(all, path)
		}
	}
	return all
}
