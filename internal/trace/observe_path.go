package trace

import (
	"path"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// These say that the run looked for a name on PATH, which is the observation's name. ObserveLookup has the program that
// the name leads to. ObserveMatches has every path on PATH with that name, for a run that looked further or kept the path.
const (
	ObserveLookup  ObservationKind = "program"
	ObserveMatches ObservationKind = "programs"
)

func lookupObserver(measure func(t *Tree, name string) []string) observer {
	return observer{
		measure: func(t *Tree, name string) string {
			found := measure(t, name)
			for i, p := range found {
				found[i] = t.Spell(t.Unalias(p))
			}
			return strings.Join(found, ":")
		},
		explain: func(o Observation) string {
			if o.Value == "" {
				return "PATH leads to a program named " + QuoteIfOdd(o.Name) + ", which the stored run didn't find"
			}
			return "PATH no longer leads to " + QuoteIfOdd(o.Value) + " for " + QuoteIfOdd(o.Name)
		},
		liftedBy: func(string) string { return "PATH" },
	}
}

// onPath returns at most limit of the files with this name in the directories on PATH.
func (t *Tree) onPath(name string, limit int) (found []string) {
	for _, dir := range t.SearchPath {
		p := fsys.Join(dir, name)
		if info, _ := t.look(p); info.Kind != Absent && info.Kind != Denied && info.Kind != Dir {
			found = append(found, p)
		}
		if len(found) == limit {
			break
		}
	}
	return found
}

// Matches returns the files with this name in the directories on PATH.
func (t *Tree) Matches(name string) []string { return t.onPath(name, MaxPaths) }

func (t *Tree) firstProgram(name string) []string {
	found := t.onPath(name, 1)
	for i, p := range found {
		found[i] = t.resolve(p, new(0))
	}
	return found
}

// isFirstOnPath reports whether the file at p is the program that its name leads to, which an ObserveLookup compares.
func (t *Tree) isFirstOnPath(p string) bool {
	return t.Env.HasPathApart() && slices.Equal(t.firstProgram(path.Base(p)), []string{t.resolve(p, new(0))})
}

// resolve is like fsys.Real for a clean path, but uses the states that the Tree remembers. links counts the symlinks that it has followed.
func (t *Tree) resolve(p string, links *int) string {
	const maxLinks = 40
	if p == "/" {
		return p
	}
	dir := t.resolve(parentOf(p), links)
	p = fsys.Join(dir, path.Base(p))
	info, _ := t.look(p)
	if info.Kind != Symlink || *links == maxLinks {
		return p
	}
	*links++
	return t.resolve(path.Clean(fsys.From(dir, info.Target)), links)
}
