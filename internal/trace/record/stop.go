package record

import (
	"cmp"
	"maps"
	"slices"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/trace"
)

// Stop ends the recording, and must be called after the command's last process has ended, unless the run is refused
// already. It takes a last look at every path. It returns the Recording, or else the reason why the run can't be
// stored.
func (r *Recorder) Stop() (*Recording, *RefusalError) {
	var nodes []*node
	r.review(r.top, &nodes)
	if r.Refused() {
		return nil, r.refusal
	}
	rec := &Recording{set: trace.Set{Version: trace.Current, Places: r.view.Places}}
	sought := r.settleLookups(nodes)
	r.settleLibraries()
	r.addOutputs(rec, nodes)
	r.settleUses(nodes)
	ages, ifCompared := r.ages(nodes, false), r.ages(nodes, true)
	for _, n := range nodes {
		if in, replaced := r.replacedInput(n); replaced {
			rec.set.Inputs, rec.inputs = append(rec.set.Inputs, in), append(rec.inputs, lastSeen{gone: true})
		} else if in, ok := r.input(n); ok {
			seen := lastSeen{stamp: n.now.Stamp, gone: n.own, hashed: n.hashed}
			if !in.Scratch() {
				ages[n].applyTo(&in)
				seen.ifCompared = ifCompared[n]
			}
			rec.set.Inputs, rec.inputs = append(rec.set.Inputs, in), append(rec.inputs, seen)
		}
		rec.partialListing = rec.partialListing || n.facets.Has(trace.FacetListing) && !n.wholeListing
	}
	rec.set.Inputs, rec.inputs = append(rec.set.Inputs, sought...), append(rec.inputs, make([]lastSeen, len(sought))...)
	r.addUnchecked(rec, nodes)
	rec.sources, rec.evidence, rec.compiles = r.remainingSources(nodes), r.evidence, r.compiles
	rec.set.Observations = slices.Collect(maps.Keys(r.observed))
	if r.Refused() {
		return nil, r.refusal
	}
	return rec, nil
}

// review takes a last look at n and at all the nodes below it, and appends them to all. A directory comes before its
// children, which are sorted by name.
func (r *Recorder) review(n *node, all *[]*node) {
	if r.Refused() {
		return
	}
	if n.parent.now.Kind == trace.Dir {
		r.refresh(n)
	} else {
		n.now = fsys.Info{} // lstat might follow a symlink that took the parent's place
	}
	if n.facets.Has(trace.FacetListing) && !n.own {
		r.relist(n)
	}
	if n.moved { // Another thread may have added to the directory just as it was renamed.
		r.list(n, nil)
	}
	*all = append(*all, n)
	for _, name := range slices.Sorted(maps.Keys(n.children)) {
		r.review(n.children[name], all)
	}
}

// relist lists dir again, and refuses the run if something else has added or removed a name since the first listing.
func (r *Recorder) relist(dir *node) {
	if !dir.wholeListing {
		return
	}
	own := func(name string) bool {
		n := dir.children[name]
		return n != nil && (n.own || n.pending > 0) || r.isCache(dir, name)
	}
	skipped := trace.Among(dir.skip)
	now, err := r.view.List(dir.path, func(name string) bool { return own(name) || skipped(name) })
	then := slices.DeleteFunc(slices.Clone(dir.names), func(n trace.Name) bool { return own(n.Name) })
	if err != nil {
		r.refuseChanged(dir)
		return
	}
	for len(now) > 0 && len(then) > 0 && now[0] == then[0] {
		now, then = now[1:], then[1:]
	}
	if len(now) == 0 || len(then) > 0 && then[0].Name < now[0].Name {
		now = then
	}
	if len(now) > 0 {
		r.Refuse("something else changed %s while it ran, by adding or removing %s",
			r.view.ShowDir(dir.path), r.view.Show(fsys.Join(dir.path, now[0].Name)))
	}
}

// input returns the Input that describes n's earlier state, without the fields that ages works out. It reports false if
// the run did not rely on that state.
func (r *Recorder) input(n *node) (trace.Input, bool) {
	if n.born || r.isOnlyOnTheWay(n) || n.holdsOnlyCaches() || n.facets == 0 && !n.own {
		return trace.Input{}, false
	}
	in := trace.Input{Path: r.view.Spell(n.path), Facets: n.facets, Kind: n.before.Kind}
	was, mode, links := n.before, n.before.Bits(), n.before.OwnLinks()
	switch {
	case was.Kind == trace.Absent && n.own && n.now.Kind == trace.Absent:
		in.Facets = trace.FacetKind | trace.FacetScratch
		return in, true
	case was.Kind == trace.Absent && !in.Facets.Has(trace.FacetKind):
		in.Kind, mode, links = trace.File, n.freshMode, 1
	case was.Kind != trace.File && was.Kind != trace.Dir:
		in.Facets, in.Target = trace.FacetKind, was.Target
		return in, true
	}
	in.Asked, in.Granted = n.asked, n.granted
	if !n.wholeListing {
		in.Facets &^= trace.FacetListing
	} else if in.Facets.Has(trace.FacetListing) {
		in.Skip = slices.Compact(slices.Sorted(slices.Values(slices.Concat(n.skip, n.unlisted))))
		if n.listsSources() {
			in.Facets, in.Extensions = in.Facets|trace.FacetExtensions, n.sourcesOnly.Extensions
		}
		in.Names = slices.DeleteFunc(n.names, func(name trace.Name) bool { return slices.Contains(n.unlisted, name.Name) || in.PassesOver(name) })
	}
	if n.bytecodeOlderThan(was.Mtime) && fsys.IsWithin(n.path, r.view.Root) {
		r.Refuse("it used bytecode that is older than %s", r.view.Show(n.path))
	}
	if in.Facets.Has(trace.FacetContent) {
		in.Digest = n.digest
		if n.own && !n.hashed {
			r.Refuse("it read %s while it was changing it", r.view.Show(n.path))
		}
	}
	if in.Facets.Has(trace.FacetMode) {
		in.Mode = mode
	}
	if in.Facets.Has(trace.FacetLinks) {
		in.Links = links
	}
	return in, true
}

// isOnlyOnTheWay reports whether n is the root, or a directory above a place, and the run only passed through it or
// looked there for a few names. Each caller has such directories of its own.
func (r *Recorder) isOnlyOnTheWay(n *node) bool {
	if n.path == r.view.Root {
		return n.facets == trace.FacetKind && n.asked == 0
	}
	passed := n.facets == trace.FacetKind || n.facets == trace.FacetKind|trace.FacetListing && !n.wholeListing
	return passed && n.asked == n.granted&^trace.MayWrite && r.view.Below(n.path) != 0
}

// isOutput reports whether a replay must write or remove n. That is so if the run left n different from how it found
// it. It is also so if the run replaced n unread, even with the same bytes, because a hit may find other bytes there.
func (n *node) isOutput() bool {
	if n.changed == 0 || n.before.Kind == trace.Absent && n.now.Kind == trace.Absent || n.holdsOnlyCaches() {
		return false
	}
	if !n.facets.Has(trace.FacetContent) || n.racy || !n.before.Same(n.now) {
		return true
	}
	// The file was opened for writing, and its stamp is unchanged. On tmpfs, a write through a mapping changes no time,
	// so only the content can tell.
	now, err := hashFile(n.path, n.now.Stamp)
	return err != nil || now != n.digest
}

// addOutputs gives rec an Output for each node that a replay must write or remove, in the order of their last changes.
// Of several hard links to one file, only the first has content, and the others refer to it. If an input is such a
// link, they all refer to that input.
func (r *Recorder) addOutputs(rec *Recording, nodes []*node) {
	var changed []*node
	anchors, names := map[fsys.ID]*node{}, map[fsys.ID]uint32{}
	for _, n := range nodes {
		if n.isOutput() {
			changed = append(changed, n)
			names[n.now.ID]++
		} else if n.now.Kind == trace.File && n.facets.Has(trace.FacetLinks) {
			anchors[n.now.ID] = n
		}
	}
	sortByLastChange(changed)
	for _, n := range changed {
		out := trace.Output{Path: r.view.Spell(n.path), Kind: n.now.Kind, Target: n.now.Target}
		out.Dated = out.Kind != trace.Absent && r.dates[n.now.Mtime]
		if out.Dated {
			out.Mtime = n.now.Mtime
		}
		switch out.Kind {
		case trace.Dir:
			out.Mode = n.now.Bits() & trace.DirModeBits
		case trace.File:
			out.Mode = n.now.Bits() & trace.PermBits
			if anchor := anchors[n.now.ID]; anchor != nil {
				out = trace.Output{Path: out.Path, Kind: trace.File, SameAs: r.view.Spell(anchor.path)}
			} else {
				n.shared = n.shared || n.now.Links != names[n.now.ID] && !r.borrowed[n.now.ID]
				anchors[n.now.ID] = n
				_, out.Disposable = r.replacedInput(n)
				out.Dependencies = n.dependencyLayout()
				out.Edited = n.edited && n.before.ID == n.now.ID
				out.Amended = n.before.ID == n.now.ID && n.now.Links == 1 && !r.made[n.now.ID] && n.facets.Has(trace.FacetContent)
				if origin := r.timeKeptFrom(n); origin != nil && !out.Dated {
					out.TimeOf = r.view.Spell(origin.path)
				}
			}
		}
		// Unless AnyDir is set, a symlink whose text has a place's path needs no pin. Like any result that names a
		// place, it is kept from other callers by the entry's key.
		tied := r.tiedBy(n)
		if !r.view.AnyDir {
			tied &^= r.view.NamedIn(n.now.Target)
		}
		r.pin(tied, "it made a symlink that leads there")
		if fault := n.unreplayable(out); fault != "" {
			r.Refuse("it changed %s, which %s", r.view.Show(n.path), fault)
		}
		rec.set.Outputs = append(rec.set.Outputs, out)
		rec.outputs = append(rec.outputs, lastSeen{stamp: n.now.Stamp})
	}
}

// unreplayable returns a clause that says why a replay could not reproduce the output n, or "" if it could.
func (n *node) unreplayable(out trace.Output) string {
	switch {
	case n.shared:
		return "has other hard links"
	case out.Kind == trace.Special || out.Kind == trace.Denied:
		return "is now " + out.Kind.Phrase()
	case n.before.Kind == trace.File && n.asked&^n.granted&trace.MayRead != 0:
		return "could not be read"
	case out.Kind == trace.Absent || out.SameAs != "":
		return ""
	case !n.now.Ours() && n.own:
		return "belongs to another user"
	case out.Kind == trace.File && n.now.Bits()&^trace.PermBits != 0:
		return "is setuid, setgid or sticky"
	}
	return ""
}

// sortByLastChange sorts nodes by the last call that changed each. Writes to an open file are not seen, so the regular
// files are then sorted by mtime, within the positions that they occupy.
func sortByLastChange(nodes []*node) {
	slices.SortFunc(nodes, func(a, b *node) int { return cmp.Compare(a.changed, b.changed) })
	files := slices.DeleteFunc(slices.Clone(nodes), func(n *node) bool { return n.now.Kind != trace.File })
	slices.SortStableFunc(files, func(a, b *node) int { return cmp.Compare(a.now.Mtime, b.now.Mtime) })
	for i, n := range nodes {
		if n.now.Kind == trace.File {
			nodes[i], files = files[0], files[1:]
		}
	}
}
