package record

import (
	"bytes"
	"os"
	"path"
	"slices"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
)

// noteLister notes which part of dir's listing the program by may use. A name is left out of the input only if every
// program that lists dir ignores it.
func (r *Recorder) noteLister(dir *node, by *Program) {
	dir.wholeListing = !r.seeksFew(dir, by) || dir.wholeListing
	caches := by.cachesIn(dir.path)
	seeksSources := by != nil && by.search.Extensions != nil && fsys.IsWithin(dir.path, r.view.Root)
	if dir.facets.Has(trace.FacetListing) {
		caches = slices.DeleteFunc(caches, func(name string) bool { return !slices.Contains(dir.unlisted, name) })
		seeksSources = seeksSources && dir.sourcesOnly != nil && slices.Equal(dir.sourcesOnly.Extensions, by.search.Extensions)
	}
	dir.unlisted, dir.sourcesOnly = caches, nil
	if seeksSources {
		dir.sourcesOnly = &by.search
	}
}

// seeksFew reports whether the program lists dir only to find a few names. If the table says which names, seeksFew
// makes each of them an input.
func (r *Recorder) seeksFew(dir *node, by *Program) bool {
	if by == nil {
		return false
	}
	if by.search.Above == nil || !r.isAboveRoot(dir) {
		return by.search.Nothing || slices.Contains(by.search.Dirs, dir.path)
	}
	for _, name := range by.search.Above {
		r.observe(r.child(dir, name, by), trace.FacetKind)
	}
	return true
}

// noteDetour handles a program that is expected to seek only a few names in the directories above the root. If n is
// another name there, the program may have got it from a listing, so that whole listing counts.
func (r *Recorder) noteDetour(n *node, by *Program) {
	if by != nil && by.search.Above != nil && !n.hidden && r.isAboveRoot(n.parent) && !places.IsSystemDir(n.path) &&
		!fsys.IsWithin(r.view.Root, n.path) && !slices.Contains(by.search.Above, path.Base(n.path)) {
		n.parent.wholeListing = true
	}
}

func (r *Recorder) isAboveRoot(n *node) bool {
	return n.path != r.view.Root && fsys.IsWithin(r.view.Root, n.path)
}

// listsSources reports whether only the source files count in the listing of the directory n.
func (n *node) listsSources() bool {
	return n.sourcesOnly != nil && !n.asksForOthers(n.sourcesOnly)
}

// asksForOthers reports whether a source that the run touched, in the directory n or above it, has the text s.Unless.
// With that text, such as Go's embed directive, the program may use files of any kind.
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
