package trace

import (
	"path"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/places"
)

// moved checks a set that was recorded with other places. Programs look for their settings in each directory above the
// working directory, and this call has other directories above it.
func (c *checker) moved(s *Set) {
	c.climb(s, places.Root)
	if c.Of(c.Dir) == places.Home && s.Home != "" {
		c.climb(s, places.Home)
	}
}

// climb checks the directories above one place. What the run found above its place must be above this call's too, and
// a name that it sought there must be absent from the directories that are only above this call's.
func (c *checker) climb(s *Set, place places.Set) {
	then, now := s.Path(place), c.Path(place)
	checked := map[string]bool{} // the directories in which the set's own inputs are checked
	for dir := then; dir != "/"; {
		dir = parentOf(dir)
		checked[c.Abs(s.Spell(dir))] = true
	}
	isAboveNow := func(dir string) bool { return fsys.IsWithin(now, c.Abs(s.Spell(dir))) && c.hasAll(s.Spell(dir)) }

	sought := map[string]bool{}
	for i := range s.Inputs {
		in := &s.Inputs[i]
		p := s.Abs(in.Path)
		if in.Facets.Has(FacetScratch|FacetSought) || p == "" || fsys.IsWithin(p, then) || !fsys.IsWithin(then, parentOf(p)) {
			continue
		}
		name, onTheWay := path.Base(p), fsys.IsWithin(then, p)
		if !onTheWay && (in.Kind != Absent && places.IsSystemDir(p) || p == s.Home || s.foundThroughHome(p)) {
			continue
		}
		if onTheWay && in.Facets.Has(FacetListing) && !isAboveNow(p) || !onTheWay && in.Kind != Absent && !isAboveNow(parentOf(p)) {
			c.differs(Changed, p, "was used from a directory above the entry's checkout, which is not above this one")
		}
		if onTheWay || sought[name] {
			continue
		}
		sought[name] = true
		for dir := now; dir != "/"; {
			dir = parentOf(dir)
			if checked[dir] {
				continue
			}
			if found, _ := c.look(fsys.Join(dir, name)); found.Kind != Absent {
				c.differs(Added, fsys.Join(dir, name), "now exists")
			}
		}
	}
}

// foundThroughHome reports whether the run came to a file such as ~/.gitconfig by way of HOME. It could also have come
// there by climbing from a root below the home, but then it would have tried the same name in the root. If the home is the
// root's parent, it could have gone straight there, so then only a name that begins with a dot is taken for a setting.
func (s *Set) foundThroughHome(p string) bool {
	name := path.Base(p)
	if parentOf(p) != s.Home || parentOf(s.Root) == s.Home && !strings.HasPrefix(name, ".") {
		return false
	}
	for i := range s.Inputs {
		if s.Inputs[i].Path == name {
			return false
		}
	}
	return true
}
