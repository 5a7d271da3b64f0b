package record

import (
	"bytes"
	"os"
	"path"
	"slices"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
)

// noteLister narrows what counts of a directory's listing to what all who list it may use.
func (r *Recorder) noteLister(dir *node, by *Program) {
	dir.wholeListing = !r.seeksFew(dir, by) || dir.wholeListing
	caches := by.cachesIn(dir.path)
	seeksSources := by != nil && by.search.Extensions != nil && fsys.IsWithin(dir.path, r.view.Root)
	if dir.facets.Has(trace.FacetListing) {
		caches = slices.DeleteFunc(caches, func(name string) bool { return !slices.Contains(dir.unlisted, name) })
		seeksSources = seeksSources && dir.sourcesOnly != nil && slices.Equal(dir.sourcesOnly.Extensions, by.search.Extensions)
	}
	if dir.unlisted, dir.sourcesOnly = caches, nil; seeksSources {
		dir.sourcesOnly = &by.search
	}
}

// seeksFew reports whether the program lists dir only to find a few names, and notes those that are known.
func (r *Recorder) seeksFew(dir *node, by *Program) bool {
	if by == nil {
		return false
	}
	if by.search.Above == nil || !r.isAboveRoot(dir) {
		return slices.Contains(by.search.Dirs, dir.path)
	}
	for _, name := range by.search.Above {
		r.observe(r.child(dir, name, by), trace.FacetKind)
	}
	return true
}

// noteDetour makes all of a listing above the project count, once its reader has taken another name from it.
func (r *Recorder) noteDetour(n *node, by *Program) {
	if by != nil && by.search.Above != nil && !n.hidden && r.isAboveRoot(n.parent) &&
		!fsys.IsWithin(r.view.Root, n.path) && !slices.Contains(by.search.Above, path.Base(n.path)) {
		n.parent.wholeListing = true
	}
}

func (r *Recorder) isAboveRoot(n *node) bool {
	return n.path != r.view.Root && fsys.IsWithin(r.view.Root, n.path)
}

// listsSources reports whether only the sources count among the files in a listed
// directory: no source there, or in a directory above, asks for other files.
func (n *node) listsSources() bool {
	return n.sourcesOnly != nil && !n.asksForOthers(n.sourcesOnly)
}

func (n *node) asksForOthers(s *tools.Search) bool {
	if n.asks == nil {
		asks := n.parent != n && n.parent.asksForOthers(s)
		for name, child := range n.children {
			if !asks && path.Ext(name) == s.Extensions[0] && (child.before.Kind == trace.File || child.now.Kind != trace.Absent) {
				text, err := os.ReadFile(child.path)
				asks = err != nil || bytes.Contains(text, []byte(s.Unless))
			}
		}
		n.asks = &asks
	}
	return *n.asks
}
