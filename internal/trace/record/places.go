package record

import (
	"path"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/evidence"
)

// A set names the files below a place relative to it, and so assumes that a run elsewhere would use that caller's own
// files. This file finds the runs for which that is not so, and pins them to their places.

// pin notes that the run depends on where some of its places are. how is a clause that says why.
func (r *Recorder) pin(to places.Set, how string) {
	if r.searching {
		return // The search is made again with each caller's own PATH.
	}
	for _, o := range trace.Pins(to, how) {
		r.observed[o] = true
	}
}

// placeOfDir returns the place that holds a directory, whose path may be an alias or begin with one.
func (r *Recorder) placeOfDir(dir string) places.Set { return r.view.Of(r.view.Unalias(dir + "/")) }

// tiedBy returns the places into which the symlink n would still lead if they were copied elsewhere.
func (r *Recorder) tiedBy(n *node) places.Set {
	if n.now.Kind != trace.Symlink {
		return 0
	}
	end := path.Clean(fsys.From(n.parent.path, n.now.Target))
	tied := r.placeOfDir(end) | r.view.Below(end)
	if !path.IsAbs(n.now.Target) {
		tied &^= r.view.Of(n.path)
	}
	return tied
}

// compiles is what a run's compilers could have made of the places' paths without leaving those paths in the result.
type compiles struct {
	// unmapped has the places from which a compiler read a source by an absolute path that no prefix map covers.
	unmapped places.Set
	// renamed has the texts into which prefix maps turn the root's path, if they map only the start of it.
	renamed []string
}

// notePrefixMaps is told of each program that starts. A map of a directory above the root leaves the rest of the root's
// path in the result. If such a map follows the root's own, it would win for a colleague whose root is below it.
func (r *Recorder) notePrefixMaps(p *Program) {
	mapsRoot := false
	for _, m := range p.maps {
		rest, covers := strings.CutPrefix(r.view.Root, m.From)
		switch {
		case !path.IsAbs(m.From):
		case r.placeOfDir(m.From) == places.Root:
			mapsRoot = true
		case mapsRoot:
			r.pin(places.Root, "a prefix map for another directory follows the one for the root")
		case covers && m.To == "":
			r.renamed = append(r.renamed, strings.TrimPrefix(rest, "/"))
		case covers:
			r.renamed = append(r.renamed, path.Join(m.To, rest), m.To+rest)
		}
	}
}

// noteCompiled is told of each file that a program opens to read.
func (r *Recorder) noteCompiled(n *node, p Path) {
	by := p.Program
	if by == nil || by.macros&evidence.MarkFileName == 0 {
		return
	}
	if p.ByLoader && !r.view.Project.IsInstalled(n.path) {
		r.evidence.Unlist(by.Name + " loaded " + r.view.Show(n.path) + ", which may read it")
	}
	place := r.view.Of(n.path)
	covers := func(m tools.PrefixMap) bool {
		return m.InMacros && strings.HasPrefix(p.Name, m.From) && r.placeOfDir(m.From) == place
	}
	if place != 0 && path.IsAbs(p.Name) && !n.own && !slices.ContainsFunc(by.maps, covers) && !r.view.Project.IsInstalled(n.path) {
		r.unmapped |= place
	}
}

// respellResponseFiles makes each response file that names a place count by its words, as the arguments do. It returns the files' paths.
func (f *finisher) respellResponseFiles() (respelled []string) {
	for _, name := range responseFiles(f.run.Args) {
		p := fsys.Real(fsys.From(f.tree.Dir, name))
		at := slices.IndexFunc(f.finished.Inputs, func(in trace.Input) bool { return in.Path == f.set.Spell(p) })
		if !f.tree.Env.Respells || at < 0 || f.inputs[at].gone || f.finished.Inputs[at].Facets.Has(trace.FacetTimes) {
			continue
		}
		in := &f.finished.Inputs[at]
		if text, err := trace.ReadResponseFile(p, in.Size); err == nil && digest.OfString(text) == in.Digest && f.set.NamedIn(text) != 0 {
			words := f.set.RespellWords(text)
			in.Facets, in.Digest, in.Size = in.Facets&^trace.FacetContent|trace.FacetWords, digest.OfString(words), 0
			f.pins = append(f.pins, trace.Pins(f.set.NamedIn(words), "a macro in a response file has its path")...)
			respelled = append(respelled, p)
		}
	}
	return respelled
}

// responseFiles returns the files that a command line names after an @, also in a list for the linker.
func responseFiles(args []string) (names []string) {
	for _, arg := range args {
		for word := range strings.SplitSeq(arg, ",") {
			if name, ok := strings.CutPrefix(word, "@"); ok {
				names = append(names, name)
			}
		}
	}
	return names
}

// pinPlaces returns the pins that only the whole run can show. Text that counts as it is spelled is the same for a
// colleague. So if it has a place's path, the colleague's run would use this caller's files, and not its own.
func (f *finisher) pinPlaces() []trace.Observation {
	at, args := f.set.Places, f.run.Args[min(len(f.run.Args), 1):]
	isHome := func(variable string) bool { return strings.HasPrefix(variable, "HOME=") }
	variables := slices.DeleteFunc(slices.Concat(f.run.Named, f.tree.Env.ThatCount(&f.finished.Variables)), isHome)
	pins := f.pins
	settings := strings.Join(variables, "\n")
	// Of the variables, only a compiler's search paths are sure to be used. Most programs never read one such as GOPATH.
	searched := slices.DeleteFunc(slices.Clone(f.tree.Env.Keyed), func(v string) bool { return !f.tree.Env.IsListed() || !strings.Contains(v, "PATH=") })
	if at.NamesAboveRoot(strings.Join(slices.Concat(args, searched), "\n")) {
		pins = append(pins, trace.Pins(places.Root, "an argument or a variable names a directory above it")...)
	}
	if f.tree.Env.Respells {
		args, settings = at.RespellArgs(args), at.Respell(settings)
	}
	inWords := at.NamedIn(strings.Join(args, "\n") + "\n" + settings)

	used, embedded := places.Root, places.Set(0)
	for i := range f.finished.Inputs {
		if in := &f.finished.Inputs[i]; !in.Facets.Has(trace.FacetScratch | trace.FacetSought) {
			used, embedded = used|places.PlaceOf(in.Path), embedded|at.EmbeddedIn(in.Path)
		}
	}
	pins = slices.Concat(pins,
		trace.Pins(inWords, "an argument or a variable has its path"),
		trace.Pins(f.found.NamedPlaces()&used, "a file that it read has its path"),
		trace.Pins(embedded, "it looked for a file that is named after it"))
	if f.found.UsesFileName() {
		// The code may keep only the length or a hash of the path, so a search of the result is not enough.
		pins = append(pins, trace.Pins(f.unmapped, "a source may use its own absolute path, as with __FILE__ (a prefix map cures that)")...)
	}
	return pins
}
