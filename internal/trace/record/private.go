package record

import (
	"maps"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
)

// A tool's own cache is left out of the trace for that tool and its children. For any other program it is ordinary
// files. The first program to reach the cache decides: if that is another program, the cache is recorded for the whole
// run. If it is the tool, a later use by another program refuses the run, unless the cache may be read by others and
// that program only reads.

// private is a tool's cache, as one lookup has reached it.
type private struct {
	*tools.Cache
	top      string // the cache's absolute path
	readOnly bool   // The cache is not the program's own, so a change to it refuses the run.
}

// cacheAt returns the program's cache that has this name in dir, or nil.
func (p *Program) cacheAt(dir, name string) *tools.Cache {
	if p == nil {
		return nil
	}
	for _, c := range p.caches {
		if strings.HasSuffix(c.Path, name) && (c.Path == fsys.Join(dir, name) || strings.HasSuffix(fsys.Join(dir, name), "/"+c.Path)) {
			return c
		}
		if start, open := strings.CutSuffix(c.Path, "*"); open && path.Dir(start) == dir && strings.HasPrefix(name, path.Base(start)) {
			return c
		}
	}
	return nil
}

// cachesIn returns the names that the program's caches would have in dir.
func (p *Program) cachesIn(dir string) (names []string) {
	if p == nil {
		return nil
	}
	for _, c := range p.caches {
		if name := path.Base(c.Path); p.cacheAt(dir, name) != nil {
			names = append(names, name)
		}
	}
	return names
}

// leadsToCache reports whether one of the program's caches lies below dir.
func (p *Program) leadsToCache(dir string) bool {
	return p != nil && slices.ContainsFunc(p.caches, func(c *tools.Cache) bool { return fsys.IsWithin(c.Path, dir) })
}

// hidePrivate leaves out a new node if it is, or lies in, a tool's cache.
func (r *Recorder) hidePrivate(n *node, name string, by *Program) {
	n.private = n.parent.private
	if n.private != nil {
		if rel, _ := fsys.Within(n.path, n.private.top); n.private.NotOwn != nil && n.private.NotOwn(rel) {
			r.refusePrivate(n)
		}
		return
	}
	if n.hidden {
		return
	}
	if c := by.cacheAt(n.parent.path, name); c != nil && !fsys.IsWithin(r.view.Dir, n.path) {
		r.caches[n.path], n.private = c, &private{Cache: c, top: n.path}
	} else if c := r.caches[n.path]; c != nil {
		// A cache in a directory that the run made holds nothing from an earlier run, so any program may use it.
		n.private = &private{Cache: c, top: n.path, readOnly: !n.born}
		if !c.Lent && !n.born {
			r.refusePrivate(n)
		}
	}
	n.hidden = n.private != nil
}

func (r *Recorder) refusePrivate(n *node) {
	r.refuse(&RefusalError{
		Reason: "it used " + r.view.Show(n.private.top) + ", which is a tool's own cache, for something else too",
		Cure:   "if that doesn't matter to the result, leave it out with -x",
	})
}

// noteTaken is told of each left-out file that a program opens. It notes what a tool takes from its cache that an
// earlier run put there.
func (r *Recorder) noteTaken(n *node) {
	c := n.private
	switch {
	case c == nil:
	case c.Expiring != "" && fsys.IsWithin(n.path, fsys.Join(c.top, c.Expiring)):
		r.evidence.UseClock("it goes by a server's answer in " + r.view.Show(c.top) + ", which holds only for a time")
	case c.Unchecked != nil && n.now.Kind == trace.File && n.now.Mtime < r.started.UnixNano():
		r.taken[n.path] = c.top
	}
}

// addUnchecked gives rec an Input for each file that a tool took from its cache without looking at all of its sources.
// The trace lacks those sources, so it holds only while the cache would give the same answer.
func (r *Recorder) addUnchecked(rec *Recording, nodes []*node) {
	if len(r.taken) == 0 {
		return
	}
	var opened []string
	for _, n := range nodes {
		if n.opened && n.now.Kind == trace.File {
			opened = append(opened, n.path)
		}
	}
	byCache := map[string][]string{}
	for _, p := range slices.Sorted(maps.Keys(r.taken)) {
		byCache[r.taken[p]] = append(byCache[r.taken[p]], p)
	}
	for _, top := range slices.Sorted(maps.Keys(byCache)) {
		for _, p := range r.caches[top].Unchecked(byCache[top], opened) {
			now, _ := fsys.Look(p)
			if now.Kind == trace.Absent && r.taken[p] == "" { // The tool would heed the file if it were there.
				rec.set.Inputs, rec.inputs = append(rec.set.Inputs, trace.Input{Path: r.view.Spell(p), Facets: trace.FacetKind}), append(rec.inputs, lastSeen{})
				continue
			} else if now.Kind != trace.File {
				r.Refuse("it used %s, which is gone", r.view.Show(p))
			}
			in := trace.Input{Path: r.view.Spell(p), Facets: trace.FacetKind | trace.FacetContent, Kind: trace.File, Size: now.Size}
			rec.set.Inputs, rec.inputs = append(rec.set.Inputs, in), append(rec.inputs, lastSeen{stamp: now.Stamp, ifCompared: age{size: now.Size}})
		}
	}
}

// readSettings is told of each file that the program reads. If the file has a setting that makes a cache decide the
// result, as pytest's --lf does, that cache stops being left out for the program.
func (p *Program) readSettings(file string) {
	if p == nil {
		return
	}
	decides := func(c *tools.Cache) bool {
		if !slices.ContainsFunc(c.Settings, func(end string) bool { return strings.HasSuffix(file, end) }) {
			return false
		}
		text, _ := os.ReadFile(file) // If this fails, the program can't read the file either.
		return slices.ContainsFunc(c.Words, func(word string) bool { return strings.Contains(string(text), word) })
	}
	if at := slices.IndexFunc(p.caches, decides); at >= 0 {
		p.caches = slices.Concat(p.caches[:at], p.caches[at+1:])
	}
}

// holdsOnlyCaches reports whether the run used the directory n only as the way to a cache, as it may use ~/.cache. The
// tool creates such a directory if it is missing, so n is not an input. Nor is n an output, because an output outside
// the root would keep the result from being shared.
func (n *node) holdsOnlyCaches() bool {
	if !n.toCache || n.facets&^trace.FacetKind != 0 || n.now.Kind != trace.Dir && n.now.Kind != n.before.Kind {
		return false
	}
	for _, child := range n.children {
		if child.now.Kind != trace.Absent && !child.holdsOnlyCaches() {
			return false
		}
	}
	return true
}

// compiledFrom returns the path of the source from which n was compiled. It reports false unless n is a compiled module
// that is left out.
func (n *node) compiledFrom() (source string, ok bool) {
	if !n.hidden {
		return "", false
	}
	if c := tools.CompiledCache(n.path); c != nil {
		return c.Compiled(n.path)
	}
	return "", false
}
