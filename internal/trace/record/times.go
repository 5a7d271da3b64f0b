package record

import (
	"cmp"
	"slices"
	"time"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
)

// age is the part of an Input that says how its size, mtime and hard links count.
type age struct {
	facets      trace.Facet
	size, mtime int64
	rank        uint64
	identity    trace.Identity
}

const ageFacets = trace.FacetEmpty | trace.FacetTimes | trace.FacetSource | trace.FacetIdentity

// applyTo replaces what in says of its size, mtime and hard links.
func (a age) applyTo(in *trace.Input) {
	in.Facets, in.Size, in.Mtime, in.Rank = in.Facets&^ageFacets|a.facets, a.size, a.mtime, a.rank
	in.Identity = a.identity
}

func (r *Recorder) observeTimes(n *node, use tools.Use) {
	n.target = n.target || use.Has(tools.Builds) && !n.own
	if n.own { // moved, linked or changed in mode, it still has its old mtime
		if origin := r.origins[n.now.ID]; origin != nil && origin.before.Mtime == n.now.Mtime {
			origin.uses |= use
		} else if r.dates[n.now.Mtime] {
			r.usesOfDates |= use
		}
	} else if r.observe(n, trace.FacetKind) {
		if n.uses |= use; use.Has(tools.Modes) && n.before.Kind == trace.Dir {
			n.facets |= trace.FacetMode
		}
	}
}

// ages works out how each file's size and mtime count. Whether a shell's tests
// compare files is known only once its scripts have been scanned.
func (r *Recorder) ages(nodes []*node, testsCompare bool) map[*node]age {
	widen := func(use tools.Use) tools.Use {
		if testsCompare && use.Has(tools.Tests) {
			use |= tools.Dates | tools.Orders
		}
		return use
	}
	const ordering = tools.Orders | tools.Builds
	madeTarget := slices.ContainsFunc(nodes, func(n *node) bool { return n.target && n.replaced() })
	ages, twins := map[*node]age{}, numberTwins(nodes)
	var compared []*node
	for _, n := range nodes {
		if n.before.Kind != trace.File {
			continue
		}
		var a age
		use := widen(n.uses)
		searched := n.executed && !fsys.IsWithin(n.path, r.view.Root) // examined by a search of PATH
		ordered := use.Has(ordering) && !searched
		// No order among the inputs says how one compares with a date that the run chose, or with the present.
		exact := ordered && (widen(r.usesOfDates).Has(ordering) || n.before.Mtime > r.started.UnixNano())
		switch {
		case exact || r.timed(n, use):
			a = age{facets: trace.FacetTimes, size: n.before.Size, mtime: n.before.Mtime}
		case n.facets.Has(trace.FacetContent):
			a.size = n.before.Size
		case use&^(tools.Types|tools.Modes) != 0:
			a = age{facets: trace.FacetEmpty, size: min(n.before.Size, 1)}
		}
		if use.Has(tools.Dates | tools.Orders | tools.Copies | tools.Archives | tools.Links) {
			a.facets, a.identity.Twins = a.facets|trace.FacetIdentity, twins[n.before.ID]
			if use.Has(tools.Links) || a.facets.Has(trace.FacetTimes) {
				a.identity.Links = uint64(n.before.Links)
			}
		}
		if ordered {
			if compared = append(compared, n); madeTarget && !use.Has(tools.Orders) && n.isSource() {
				a.facets |= trace.FacetSource
			}
		}
		ages[n] = a
	}
	rank(compared, ages)
	return ages
}

// isSource reports whether the run read n and left it alone.
func (n *node) isSource() bool { return (n.opened || n.executed || n.compiled != 0) && n.changed == 0 }

// rank numbers files by mtime. Sources with no other file between them share a number.
func rank(compared []*node, ages map[*node]age) {
	slices.SortFunc(compared, func(a, b *node) int { return cmp.Compare(a.before.Mtime, b.before.Mtime) })
	place, afterSources := uint64(0), false
	for len(compared) > 0 {
		tied := 1
		for tied < len(compared) && compared[tied].before.Mtime == compared[0].before.Mtime {
			tied++
		}
		sources := !slices.ContainsFunc(compared[:tied], func(n *node) bool { return !ages[n].facets.Has(trace.FacetSource) })
		if !sources || !afterSources {
			place++
		}
		for _, n := range compared[:tied] {
			a := ages[n]
			a.rank = place
			ages[n] = a
		}
		compared, afterSources = compared[tied:], sources
	}
}

// timed reports whether n's earlier mtime counts. A file that was read counts by
// its content, and one that was replaced has a new mtime after every run.
func (r *Recorder) timed(n *node, use tools.Use) bool {
	read := n.facets.Has(trace.FacetContent)
	switch {
	case (read || use != 0) && r.dates[n.before.Mtime]: // as by cp -p
		return true
	case n.bytecodeOlderThan(n.before.Ctime): // Python went by the mtime
		return true
	case use.Has(tools.Keys) && !n.opened && !n.executed && n.changed == 0 && r.isBackdated(n):
		return true // the tool may have missed an edit, and a touch must put that right
	case use.Has(tools.Stamps | tools.Copies), use.Has(tools.Archives) && !n.isArchive(use):
		return true
	}
	return use.Has(tools.Dates|tools.Keys|tools.Archives) && !read && !n.replaced()
}

// isBackdated reports whether one of the project's files was changed well after the time that it shows.
func (r *Recorder) isBackdated(n *node) bool {
	return fsys.IsWithin(n.path, r.view.Root) && n.before.Links == 1 && n.before.Ctime-n.before.Mtime > int64(2*time.Second)
}

// isArchive reports whether n is the archive that an archiver wrote, and not a member. An archiver reads each member that is not empty.
func (n *node) isArchive(use tools.Use) bool {
	return n.replaced() && n.before.Size > 0 && (!n.facets.Has(trace.FacetContent) || use.Has(tools.Updates))
}

// bytecodeOlderThan reports whether bytecode from before t was run in n's stead.
func (n *node) bytecodeOlderThan(t int64) bool { return n.compiled != 0 && !n.opened && n.compiled < t }

func (n *node) replaced() bool { return n.own && n.now.Kind != trace.Absent }

// timeKeptFrom returns the input whose mtime the file n still has, as after mv or chmod.
func (r *Recorder) timeKeptFrom(n *node) *node {
	origin := r.origins[n.now.ID]
	if origin == nil || r.made[n.now.ID] || origin.before.Mtime != n.now.Mtime {
		return nil
	}
	// A write within the same tick of the clock leaves the same time too.
	if r.written[n.now.ID] && !(fsys.Stamp{Mtime: n.now.Mtime}).Settled(r.started) {
		return nil
	}
	return origin
}

// numberTwins numbers the files that the run found under several names.
func numberTwins(nodes []*node) map[fsys.ID]uint64 {
	met, twins := map[fsys.ID]bool{}, map[fsys.ID]uint64{}
	for _, n := range nodes {
		if id := n.before.ID; n.before.Kind == trace.File && n.before.Links > 1 {
			if met[id] && twins[id] == 0 {
				twins[id] = uint64(len(twins) + 1)
			}
			met[id] = true
		}
	}
	return twins
}
