package record

import (
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
)

// dependencyLayout returns the layout of the output n, if it is a dependency file that no other program has used since.
func (n *node) dependencyLayout() tools.Layout {
	if n.lastUser == nil || !n.own || n.now.Kind != trace.File || n.facets.Has(trace.FacetContent) {
		return 0
	}
	return n.lastUser.DependencyLayout(n.path)
}

// replacedInput returns the Input for an object, an executable or a dependency file that a compiler or a linker wrote, if
// it would have written the same whether or not a plain file lay there. So a clean build answers an incremental one.
func (r *Recorder) replacedInput(n *node) (trace.Input, bool) {
	wasPlain := n.before.Kind == trace.Absent || n.before.Kind == trace.File && !n.shared
	isRead := n.opened || n.facets.Has(trace.FacetContent) // It may be the tool's input too, by mistake.
	if !n.own || n.born || n.keptOld || isRead || !wasPlain || n.now.Kind != trace.File {
		return trace.Input{}, false
	}
	// A file that is truncated keeps its mode and its links, so it must have those of a new one.
	in := trace.Input{
		Path: r.view.Spell(n.path), Kind: trace.File, Facets: trace.FacetMode | trace.FacetLinks,
		Mode: n.now.Bits(), Links: 1, Asked: trace.MayWrite, Granted: trace.MayWrite,
	}
	if n.dependencyLayout() != 0 {
		return in, true
	}
	in.Facets |= trace.FacetUnlinked
	return in, tools.IsMachineCode(n.path)
}
