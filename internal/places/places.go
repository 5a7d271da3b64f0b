// Package places is the two directories that differ between colleagues who do the same work: the root and the home.
//
// A trace names a file below a place relative to that place, so that each caller checks its own copy. In text, such as
// an argument, a place's path can be replaced by a mark that is the same for everyone, or by another caller's path.
package places

import (
	"path"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Set is a set of places.
type Set uint8

// The places.
const (
	Root Set = 1 << iota
	Home
)

// Places is where one caller has its places. The root wins where it lies inside the home.
type Places struct {
	// Root and Home have no symlinks in them. Home is empty if the caller's home is no place.
	Root, Home string
	// An alias is the path through symlinks by which the caller knows the same directory. Most are empty.
	RootAlias, HomeAlias string
}

// New returns a caller's places. home is the value of HOME. A home inside the root is no place of its own. Nor is a
// directory that programs name for other reasons, such as / or /tmp.
func New(root, rootAlias, home string) Places {
	at := Places{Root: root}
	if rootAlias != root {
		at.RootAlias = rootAlias
	}
	if !path.IsAbs(home) {
		return at
	}
	if real := fsys.Real(home); !fsys.IsWithin(real, root) && real != "/" && !IsSystemDir(real) {
		at.Home = real
		if alias := path.Clean(home); alias != real && !fsys.Climbs(home) {
			at.HomeAlias = alias
		}
	}
	return at
}

// IsSystemDir reports whether p is a directory that programs name by its absolute path. They don't find it by searching
// upwards from the working directory.
func IsSystemDir(p string) bool {
	switch p {
	case "/bin", "/dev", "/etc", "/home", "/lib", "/lib64", "/opt", "/run", "/sbin", "/tmp", "/usr", "/var",
		"/usr/bin", "/usr/etc", "/usr/include", "/usr/lib", "/usr/lib64", "/usr/libexec", "/usr/local", "/usr/sbin", "/usr/share":
		return true
	}
	return false
}

// Path returns the path of one place.
func (at Places) Path(place Set) string {
	if place == Root {
		return at.Root
	}
	return at.Home
}

// Of returns the place that the absolute path p is, or lies below. It is zero if there is none.
func (at Places) Of(p string) Set {
	switch {
	case at.Root != "" && fsys.IsWithin(p, at.Root):
		return Root
	case at.Home != "" && fsys.IsWithin(p, at.Home):
		return Home
	}
	return 0
}

// Below returns the places that lie strictly below the directory dir.
func (at Places) Below(dir string) (below Set) {
	for _, place := range [...]Set{Root, Home} {
		if p := at.Path(place); p != "" && p != dir && fsys.IsWithin(p, dir) {
			below |= place
		}
	}
	return below
}

// tilde begins the spelling of a path in the home. A file of that name in the root is spelled after "./".
const tilde = "~"

// Spell returns the absolute path p as a trace names it: relative to the root, after "~" if it is in the home, or else as it is.
func (at Places) Spell(p string) string {
	place := at.Of(p)
	rel, _ := fsys.Within(p, at.Path(place))
	switch {
	case place == 0:
		return p
	case place == Home:
		return path.Join(tilde, rel)
	case fsys.IsWithin(rel, tilde):
		return "./" + rel
	}
	return path.Clean(rel)
}

// PlaceOf returns the place to which a spelled path is relative. It is zero for an absolute path.
func PlaceOf(spelled string) Set {
	switch {
	case path.IsAbs(spelled):
		return 0
	case fsys.IsWithin(spelled, tilde):
		return Home
	}
	return Root
}

// Unescaped returns a spelled path without the "./" that Spell may have put before it.
func Unescaped(spelled string) string {
	if rel, escaped := strings.CutPrefix(spelled, "./"); escaped && fsys.IsWithin(rel, tilde) {
		return rel
	}
	return spelled
}

// Abs is the reverse of Spell. It returns "" for a path in the home, if the home is no place.
func (at Places) Abs(spelled string) string {
	place := PlaceOf(spelled)
	switch {
	case place == 0:
		return spelled
	case at.Path(place) == "", spelled == ".", spelled == tilde:
		return at.Path(place)
	case place == Home:
		return at.Home + spelled[len(tilde):]
	}
	return fsys.Join(at.Root, Unescaped(spelled))
}

// Unalias returns the absolute path p without the alias that it begins with, if it goes on below one.
func (at Places) Unalias(p string) string {
	for _, names := range [...][2]string{{at.RootAlias, at.Root}, {at.HomeAlias, at.Home}} {
		if alias := names[0]; alias != "" && strings.HasPrefix(p, alias+"/") {
			return names[1] + p[len(alias):]
		}
	}
	return p
}

// LeadsToAlias reports whether the path p is an alias or a directory above one. A program examines each of those to resolve the alias.
func (at Places) LeadsToAlias(p string) bool {
	return path.IsAbs(p) && (at.RootAlias != "" && fsys.IsWithin(at.RootAlias, p) || at.HomeAlias != "" && fsys.IsWithin(at.HomeAlias, p))
}

// Describe returns all the paths of one place, as one text.
func (at Places) Describe(place Set) string {
	var paths []string
	for _, s := range at.spellings() {
		if s.place == place && s.path != at.Path(place) {
			paths = append(paths, s.path)
		}
	}
	return strings.Join(append([]string{at.Path(place)}, paths...), " = ")
}

// Encode writes the places for Decode.
func (at Places) Encode(w *wire.Writer) {
	for _, p := range [...]string{at.Root, at.Home, at.RootAlias, at.HomeAlias} {
		w.Text(p)
	}
}

// Decode reads what Encode wrote.
func Decode(r *wire.Reader) Places { return Places{r.Text(), r.Text(), r.Text(), r.Text()} }
