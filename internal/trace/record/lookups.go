package record

import (
	"maps"
	"path"
	"slices"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/trace"
)

// lookups is what a run has sought through PATH and through the loader's cache. Both differ from machine to machine,
// so they count only by their answers to these questions.
type lookups struct {
	programs map[string]lookup
	// notFound has the paths in PATH's directories that the run tried in vain.
	notFound map[string]bool
	// searching is set while the Recorder follows such a path.
	searching bool

	// loaderCache is nil unless the loader has read its cache, and libraries has the names of the files that it has tried.
	loaderCache *fsys.Info
	libraries   map[string]bool
}

// lookup has positions on PATH, from 1: the first at which the run found a name, and the last at which it tried it.
type lookup struct{ found, last int }

// seekInVain is told of each path that a program may be trying in a search of PATH. Any name directly in one of PATH's
// directories is taken for that. seekInVain reports true if there is no such file, and nothing more needs noting.
func (r *Recorder) seekInVain(p Path) bool {
	dir, name := path.Split(p.Name)
	if p.Given || !path.IsAbs(dir) || name == "" || name == "." || fsys.Climbs(p.Name) {
		return false
	}
	position := 1 + slices.Index(r.view.SearchPath, path.Clean(dir))
	// A program that was started by its path examines itself by that path, as Node does.
	if position == 0 || p.Program != nil && p.Program.calledAs == p.Name && r.programs[name].last == 0 && p.Program.Executable == fsys.Real(p.Name) {
		return false
	}
	p.NoFollow, r.searching = true, true
	n := r.resolve(p)
	r.searching = false
	if n != nil && (n.hidden || n.now.Kind == trace.Dir) {
		return false
	}

	l, inVain := r.programs[name], n == nil || n.now.Kind == trace.Absent || n.now.Kind == trace.Denied
	l.last = max(l.last, position)
	if !inVain && (l.found == 0 || position < l.found) {
		l.found = position
	}
	r.programs[name] = l
	// Every checkout has the same directories below the root, so there the way to the name counts as usual.
	tried := r.view.Spell(r.view.Unalias(path.Clean(p.Name)))
	if !inVain || places.PlaceOf(tried) == places.Root {
		return false
	}
	r.observe(n, trace.FacetKind)
	r.notFound[tried] = true
	return true
}

// settleLookups adds the observations of what the run sought. It returns the inputs that take the place of the
// directories through which the run searched in vain, which a colleague needn't have. The paths that it tried must
// still be absent, because it may have meant those very paths.
func (r *Recorder) settleLookups(nodes []*node) (sought []trace.Input) {
	for name, l := range r.programs {
		kind := trace.ObserveLookup
		if l.found != 0 && l.last > l.found {
			kind = trace.ObserveMatches
		}
		r.observed[trace.Observation{Kind: kind, Name: name}] = true
	}
	if listed := those(nodes, func(n *node) bool { return n.facets.Has(trace.FacetListing) }); len(listed) > 0 {
		for _, dir := range r.view.SearchPath {
			if real := fsys.Real(dir); slices.ContainsFunc(listed, func(n *node) bool { return n.path == real }) {
				r.evidence.CountPath("the run listed " + r.view.Show(dir))
				r.evidence.Unlist("the run listed " + r.view.Show(dir))
			}
		}
	}
	if slices.ContainsFunc(nodes, func(n *node) bool { return n.onPath && n.changed != 0 }) {
		r.evidence.CountPath("the run changed what it leads to")
		r.evidence.Unlist("the run changed what PATH leads to")
		return nil
	}
	for _, n := range nodes {
		if n.onlyOnPath {
			n.facets = 0
		} else if n.facets != 0 {
			delete(r.notFound, r.view.Spell(n.path))
		}
	}
	for _, p := range slices.Sorted(maps.Keys(r.notFound)) {
		sought = append(sought, trace.Input{Path: p, Facets: trace.FacetKind | trace.FacetSought})
	}
	return sought
}

// noteLoading is told of each file that the loader opens. It reports true for the loader's cache, which is then no input.
func (r *Recorder) noteLoading(p Path) bool {
	if p.Name != trace.LoaderCache {
		r.libraries[path.Base(p.Name)] = true
		return false
	}
	n := r.resolve(p)
	if n == nil || n.path != p.Name || n.hidden || n.own || n.now.Kind != trace.File {
		return false
	}
	if r.loaderCache == nil {
		r.loaderCache = new(n.now)
	}
	return true
}

// settleLibraries adds an observation for each library that the loader may have looked up in its cache.
func (r *Recorder) settleLibraries() {
	if r.loaderCache == nil {
		return
	}
	for name := range r.libraries {
		r.observed[trace.LibraryLookup(name, *r.loaderCache)] = true
	}
	if !unchanged(trace.LoaderCache, r.loaderCache.Stamp) {
		r.Refuse("%s was changed while it ran", trace.LoaderCache)
	}
}

// observeKeptPaths returns a stricter observation for each program whose path, as PATH gave it, is in the run's result.
func (f *finisher) observeKeptPaths(search func([]string) (map[string]string, error)) (kept []trace.Observation, _ error) {
	var paths []string
	for _, o := range f.set.Observations {
		if o.Kind == trace.ObserveLookup {
			paths = append(paths, f.tree.Matches(o.Name)...)
		}
	}
	if len(paths) == 0 {
		return nil, nil
	}
	found, err := search(slices.Compact(slices.Sorted(slices.Values(paths))))
	for p := range found {
		kept = append(kept, trace.Observation{Kind: trace.ObserveMatches, Name: path.Base(p)})
	}
	return kept, err
}
