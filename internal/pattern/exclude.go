package pattern

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Excludes is what -x leaves out. A link that it matches is left out, and what
// the link leads to still counts by its own name.
type Excludes struct {
	names []string // globs for a name at any depth
	paths Set
}

// IsName reports whether a pattern of -x is for a name at any depth.
func IsName(text string) bool {
	name := strings.TrimRight(filepath.ToSlash(text), "/")
	return name != "" && !strings.Contains(name, "/")
}

// Add reads one pattern, and returns its one spelling.
func (x *Excludes) Add(place Place, text string) (string, error) {
	name := strings.TrimRight(filepath.ToSlash(text), "/")
	if IsName(text) {
		if err := Check(name); err != nil {
			return "", err
		}
		x.names = append(x.names, name)
		return name, nil
	}
	set, err := place.alternatives(text)
	if err != nil {
		return "", err
	}
	name = set[0].Declared
	x.paths = append(x.paths, set...)
	if !strings.Contains(name, "/") {
		return "./" + name, nil // unlike a bare name, it matches in one place
	}
	return name, nil
}

// Matches reports whether dir/rel is left out, given that its parent isn't.
func (x *Excludes) Matches(dir, rel string) bool {
	for i := range x.paths {
		if x.paths[i].Matches(fsys.Join(dir, rel)) {
			return true
		}
	}
	return x.matchesName(rel[strings.LastIndexByte(rel, '/')+1:])
}

func (x *Excludes) matchesName(name string) bool {
	return slices.ContainsFunc(x.names, func(glob string) bool { return MatchName(glob, name) })
}

// Covers reports whether an absolute path, or a directory above it, is left
// out. The names of directories count only below root.
func (x *Excludes) Covers(abs, root string) bool {
	rel, inside := fsys.Within(abs, root)
	if !inside {
		rel = abs[strings.LastIndexByte(abs, '/')+1:]
	}
	return x.paths.Covers(abs) || slices.ContainsFunc(strings.Split(rel, "/"), x.matchesName)
}

// Below returns what applies to a walk of dir, for an input that names top.
// An exclusion of what lies above top is not an exclusion below it.
func (x *Excludes) Below(dir, top string) Excludes {
	return Excludes{x.names, slices.DeleteFunc(x.paths.Near(dir), func(p Pattern) bool { return p.Base != top && p.Covers(top) })}
}

// Resolve readies the patterns for paths that have no links on the way.
func (x *Excludes) Resolve() {
	for i, p := range x.paths {
		if p.outright {
			p.Base, p.rest = p.Path(), ""
		}
		x.paths[i] = p.Resolved()
	}
}

// Encode writes the patterns as they read now, whichever files exist later.
func (x *Excludes) Encode(w *wire.Writer) {
	w.Texts(x.names)
	x.paths.Encode(w)
}

// DecodeExcludes reads what Encode wrote, up to limit patterns of each kind.
func DecodeExcludes(r *wire.Reader, limit int) Excludes {
	return Excludes{r.Texts(limit), DecodeSet(r, limit)}
}
