package record

import (
	"path"
	"slices"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
)

// settleUses adds to the nodes the uses of their times that only the whole run can show.
func (r *Recorder) settleUses(nodes []*node) {
	outputs := those(nodes, func(n *node) bool { return n.own && n.now.Kind == trace.File })
	settleDirs(nodes)
	settleHeldTimes(nodes, outputs)
	r.settlePrecompiled(nodes, outputs)
	settleRivals(nodes)
	settleTargets(nodes)
}

func those(nodes []*node, are func(*node) bool) (found []*node) {
	for _, n := range nodes {
		if are(n) {
			found = append(found, n)
		}
	}
	return found
}

// settleDirs handles the directories whose times count. A new name changes that time and an overwrite doesn't, so it
// matters whether the files that the run overwrote there existed.
func settleDirs(nodes []*node) {
	for _, n := range nodes {
		if n.dirLooks > 0 {
			n.uses |= tools.Builds
		}
		if n.before.Kind != trace.Dir || !n.uses.Has(tools.Builds|tools.Orders|tools.Copies|tools.Archives) {
			continue
		}
		n.facets |= trace.FacetMode // With its kind alone, the root would be no input.
		for _, child := range n.children {
			if child.own && !child.born {
				child.facets |= trace.FacetKind
			}
		}
	}
}

// settleHeldTimes makes the mtime of each source count that an output holds, as an archive does.
func settleHeldTimes(nodes, outputs []*node) {
	held := map[int64]bool{}
	for _, n := range outputs {
		for _, second := range tools.TimesIn(n.path) {
			held[second] = true
		}
	}
	for _, n := range nodes {
		if n.isSource() && held[n.before.Mtime/int64(time.Second)] {
			n.uses |= tools.Stamps
		}
	}
}

// settlePrecompiled makes the mtime of each file that clang read count, if the run made a precompiled header or module.
// If the run also made such a file, a replay would give it a new mtime, and clang would reject the header.
func (r *Recorder) settlePrecompiled(nodes, outputs []*node) {
	read := those(nodes, func(n *node) bool { return n.readers.Has(tools.Precompiles) && n.now.Kind == trace.File })
	if len(read) == 0 || !slices.ContainsFunc(outputs, func(n *node) bool { return tools.IsPrecompiled(n.path) }) {
		return
	}
	for _, n := range read {
		if !n.own {
			n.uses |= tools.Stamps
		} else if !tools.IsPrecompiled(n.path) {
			r.Refuse("it made %s, whose time a precompiled header may hold", r.view.Show(n.path))
		}
	}
}

// settleRivals handles the sources that javac found for itself. It takes a class file of the same name instead, unless
// the source is newer. If that class is in an archive, no order among files can say which is newer.
func settleRivals(nodes []*node) {
	sources := map[string][]*node{}
	for _, n := range nodes {
		if name, ok := strings.CutSuffix(path.Base(n.path), ".java"); ok && n.uses.Has(tools.Rivals) && n.before.Kind == trace.File {
			sources[name+".class"] = append(sources[name+".class"], n)
		}
	}
	if len(sources) == 0 {
		return
	}
	for _, n := range nodes {
		if n.uses.Has(tools.Rivals) && n.before.Kind == trace.File {
			for _, source := range sources[path.Base(n.path)] {
				n.uses |= tools.Orders
				source.uses |= tools.Orders
			}
		}
		if ext := path.Ext(n.path); n.readers.Has(tools.Rivals) && n.now.Kind == trace.File && (ext == ".jar" || ext == ".zip") {
			for _, class := range tools.ClassesIn(n.path) {
				for _, source := range sources[class] {
					source.uses |= tools.Stamps
				}
			}
		}
	}
}

// settleTargets keeps the order of each source that a build tool has a rule to make, since the tool compares it with others.
func settleTargets(nodes []*node) {
	names, patterns := map[string]bool{}, map[string]bool{}
	for _, n := range those(nodes, func(n *node) bool { return n.readers.Has(tools.Builds) && n.now.Kind == trace.File }) {
		for _, name := range tools.TargetsIn(n.path) {
			if strings.Contains(name, "%") {
				patterns[strings.Replace(name, "%", "*", 1)] = true
			} else {
				names[name] = true
			}
		}
	}
	for _, n := range those(nodes, func(n *node) bool { return n.uses.Has(tools.Builds) && n.isSource() }) {
		n.hasRule = names[path.Base(n.path)]
		for glob := range patterns {
			matches, _ := path.Match(glob, path.Base(n.path))
			n.hasRule = n.hasRule || matches
		}
	}
}
