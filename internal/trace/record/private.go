package record

import (
	"os"
	"path"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
)

// A tool's cache is left out for the tool and its children. To any other program
// it is files like the rest, and whichever of them comes to it first decides.

// private is a tool's cache, as one program has come to it.
type private struct {
	*tools.Cache
	top      string
	stranger bool // the program may only read it
}

// cacheAt returns the program's cache that is named so in dir, if it has one.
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
	if n.private = n.parent.private; n.private != nil {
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
		// In a directory of the run's making, it holds nothing from an earlier run.
		if n.private = (&private{Cache: c, top: n.path, stranger: !n.born}); !c.Lent && !n.born {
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

// readSettings takes a cache from a program whose settings make it go by what is there.
func (p *Program) readSettings(file string) {
	if p == nil {
		return
	}
	decides := func(c *tools.Cache) bool {
		if !slices.Contains(c.Settings, path.Base(file)) {
			return false
		}
		text, _ := os.ReadFile(file) // what we can't read, nor can the program
		return slices.ContainsFunc(c.Words, func(word string) bool { return strings.Contains(string(text), word) })
	}
	if at := slices.IndexFunc(p.caches, decides); at >= 0 {
		p.caches = slices.Concat(p.caches[:at], p.caches[at+1:])
	}
}

// holdsOnlyCaches reports whether n is only the way to a cache, as ~/.cache may be. A tool makes that if
// it is missing, so it is no input. Nor is it an output, which would keep a result from being shared.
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

// compiledFrom returns the source for which n stands, if n is a compiled module that is left out.
func (n *node) compiledFrom() (source string, ok bool) {
	if !n.hidden {
		return "", false
	}
	if c := tools.CompiledCache(n.path); c != nil {
		return c.Compiled(n.path)
	}
	return "", false
}
