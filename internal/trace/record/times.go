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

// observeTimes notes that a program examined n, and what it does with the size and mtime that it learned.
func (r *Recorder) observeTimes(n *node, use tools.Use) {
	n.target = n.target || use.Has(tools.Builds) && !n.own
	if n.own { // A file that was moved, linked or changed in mode still has an input's mtime.
		if origin := r.origins[n.now.ID]; origin != nil && origin.before.Mtime == n.now.Mtime {
			origin.uses |= use
		} else if r.dates[n.now.Mtime] {
			r.usesOfDates |= use
		}
	} else if r.observe(n, trace.FacetKind) {
		if n.before.Kind == trace.Dir {
			r.observeDir(n, use)
		} else {
			n.uses |= use
		}
	}
}

// observeDir is observeTimes for a directory that is an input. Only a program that goes by directories' times leaves its use in n.
func (r *Recorder) observeDir(n *node, use tools.Use) {
	if use.Has(tools.Modes) {
		n.facets |= trace.FacetMode
	}
	switch {
	case !use.Has(tools.DirTimes):
	case use.Has(tools.Builds):
		n.dirLooks++
	case use.Has(tools.Tests) && (fsys.IsWithin(r.view.Dir, n.path) || !fsys.IsWithin(n.path, r.view.Root)):
		// A shell examines its working directory as it starts, and each directory on the way when it changes to another.
	default:
		n.uses |= use
	}
}

// noteOpenedToList takes back one of a build tool's looks at the directory n. make examines each directory before it
// opens it, and doesn't go by the time that it learns then.
func (n *node) noteOpenedToList(by *Program) {
	if n.dirLooks > 0 && by.useOf(n).Has(tools.Builds) {
		n.dirLooks--
	}
}

// ages works out how each input's size, mtime and hard links count. testsCompare says whether a shell's tests
// compare files, as test -nt does. That is known only when the scripts have been scanned, so Stop asks for both
// answers.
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
		use := widen(n.uses)
		isDir := n.before.Kind == trace.Dir && use.Has(ordering|tools.Copies|tools.Archives)
		if n.before.Kind != trace.File && !isDir {
			continue
		}
		var a age
		searched := n.executed && !fsys.IsWithin(n.path, r.view.Root) // examined by a search of PATH
		ordered := use.Has(ordering) && !searched
		// The order among the inputs can't say how a file compares with a date that the run chose, or with the present.
		// Then the exact mtime counts.
		exact := ordered && (widen(r.usesOfDates).Has(ordering) || n.before.Mtime > r.started.UnixNano())
		switch {
		case exact, isDir && use.Has(tools.Copies|tools.Archives), !isDir && r.mtimeCounts(n, use):
			a = age{facets: trace.FacetTimes, size: n.before.Size, mtime: n.before.Mtime}
		case isDir:
		case n.facets.Has(trace.FacetContent):
			a.size = n.before.Size
		case use&^(tools.Types|tools.Modes) != 0:
			a = age{facets: trace.FacetEmpty, size: min(n.before.Size, 1)}
		}
		if !isDir && use.Has(tools.Dates|tools.Orders|tools.Copies|tools.Archives|tools.Links) {
			a.facets, a.identity.Twins = a.facets|trace.FacetIdentity, twins[n.before.ID]
			if use.Has(tools.Links) || a.facets.Has(trace.FacetTimes) {
				a.identity.Links = uint64(n.before.Links)
			}
		}
		if ordered {
			compared = append(compared, n)
			if madeTarget && !use.Has(tools.Orders) && n.isSource() && !n.hasRule {
				a.facets |= trace.FacetSource
			}
		}
		ages[n] = a
	}
	rank(compared, ages)
	return ages
}

// isSource reports whether n is a file that the run read and did not change.
func (n *node) isSource() bool {
	return (n.opened || n.executed || n.compiled != 0) && n.changed == 0 && n.before.Kind == trace.File
}

// rank gives the compared files their ranks in ages, from 1 for the oldest. Files with the same mtime share a rank, and
// so do sources with no other file between them.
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

// mtimeCounts reports whether n's exact earlier mtime is an input. As a rule it is only for a file that was examined
// and neither read nor replaced: a file that was read counts by its content, and a replaced file has a new mtime after
// every run. The cases below are the exceptions.
func (r *Recorder) mtimeCounts(n *node, use tools.Use) bool {
	read := n.facets.Has(trace.FacetContent)
	switch {
	case (read || use != 0) && r.dates[n.before.Mtime]: // The run copied this mtime to a file, as cp -p does.
		return true
	case n.bytecodeOlderThan(n.before.Ctime): // Python trusted the bytecode because of the source's mtime.
		return true
	case use.Has(tools.Keys) && !n.opened && !n.executed && n.changed == 0 && r.isBackdated(n):
		return true // The tool may have missed an edit, so a touch must cause a new run.
	case use.Has(tools.Stamps | tools.Copies), use.Has(tools.Archives) && !n.isArchive(use):
		return true
	}
	return use.Has(tools.Dates|tools.Keys|tools.Archives) && !read && !n.replaced()
}

// isBackdated reports whether n is a file of the project whose ctime is well after its mtime, as when the mtime was set
// back.
func (r *Recorder) isBackdated(n *node) bool {
	return fsys.IsWithin(n.path, r.view.Root) && n.before.Links == 1 && n.before.Ctime-n.before.Mtime > int64(2*time.Second)
}

// isArchive reports whether n is the archive that an archiver wrote, and not a member. An archiver reads each member that is not empty.
func (n *node) isArchive(use tools.Use) bool {
	return n.replaced() && n.before.Size > 0 && (!n.facets.Has(trace.FacetContent) || use.Has(tools.Updates))
}

// bytecodeOlderThan reports whether the run used bytecode from before the time t in place of the source n.
func (n *node) bytecodeOlderThan(t int64) bool { return n.compiled != 0 && !n.opened && n.compiled < t }

// replaced reports whether the run wrote n, and left something there.
func (n *node) replaced() bool { return n.own && n.now.Kind != trace.Absent }

// timeKeptFrom returns the input whose mtime the output n still has, as after mv or chmod, or nil if there is none.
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

// numberTwins gives a number, from 1, to each file that the run found under several names. Other files are not in the
// map.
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
