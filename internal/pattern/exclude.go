package pattern

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Excludes holds the patterns of -x, which leave files out of a call's inputs. A pattern with no slash
// matches a name at any depth, and any other pattern matches whole paths. Excluding a symlink doesn't
// exclude its target. The zero value excludes nothing.
type Excludes struct {
	names []string // globs for a name at any depth
	paths Set      // patterns for whole paths
}

// IsName reports whether a pattern of -x matches a name at any depth, which it does if it has no slash
// except at its end.
func IsName(text string) bool {
	name := strings.TrimRight(filepath.ToSlash(text), "/")
	return name != "" && !strings.Contains(name, "/")
}

// Add parses one pattern of -x, adds it to x, and returns its canonical spelling. An error says what is
// wrong with the pattern, in words that follow its text.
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
		return "./" + name, nil // without "./" it would read as a name at any depth
	}
	return name, nil
}

// Matches reports whether dir/rel itself is excluded. It doesn't check the directories above, which a
// walk has checked already.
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

// Covers reports whether an absolute path, or a directory above it, is excluded. Patterns for names are
// tried only on the part of the path below root, or on the last name of a path outside root.
func (x *Excludes) Covers(abs, root string) bool {
	rel, inside := fsys.Within(abs, root)
	if !inside {
		rel = abs[strings.LastIndexByte(abs, '/')+1:]
	}
	return x.paths.Covers(abs) || slices.ContainsFunc(strings.Split(rel, "/"), x.matchesName)
}

// Below returns the exclusions that apply to a walk of dir, made for an input whose path is top. It
// drops the patterns that can't match there. It also drops those that cover top, unless their Base is
// top, so that an input declared inside an excluded directory still counts.
func (x *Excludes) Below(dir, top string) Excludes {
	return Excludes{x.names, slices.DeleteFunc(x.paths.Near(dir), func(p Pattern) bool { return p.Base != top && p.Covers(top) })}
}

// Resolve replaces each path pattern with its Resolved form, so that x can be matched against paths
// whose symlinks have been resolved.
func (x *Excludes) Resolve() {
	for i, p := range x.paths {
		if p.outright {
			p.Base, p.rest = p.Path(), ""
		}
		x.paths[i] = p.Resolved()
	}
}

// Encode appends x to w. See Set.Encode.
func (x *Excludes) Encode(w *wire.Writer) {
	w.Texts(x.names)
	x.paths.Encode(w)
}

// DecodeExcludes reads what Encode wrote, up to limit patterns of each kind.
func DecodeExcludes(r *wire.Reader, limit int) Excludes {
	return Excludes{r.Texts(limit), DecodeSet(r, limit)}
}
