package trace

import (
	"fmt"
	"slices"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/restore"
)

// Confined reports whether the output, and any file to which it is a hard link, lie below the root. Every output of a
// set from a remote or an import must.
func (o *Output) Confined() bool {
	return places.PlaceOf(o.Path) == places.Root && o.Path != "." && places.PlaceOf(o.SameAs) == places.Root
}

// Targets returns what a hit must restore for a set that holds, in the order in which the run last changed the paths.
// foreign says that the set came from a remote or an import. An error means that the set can't be replayed here: an
// output is left out of this call, or is outside the root although the set is foreign, or a file can't be examined.
func (t *Tree) Targets(s *Set, foreign bool) ([]restore.Target, error) {
	targets := make([]restore.Target, len(s.Outputs))
	byName := make(map[string]*restore.Target, len(s.Outputs))
	disposable := map[string]bool{}
	for i := range s.Outputs {
		out, target := &s.Outputs[i], &targets[i]
		target.Path, target.Traced, byName[out.Path] = t.Abs(out.Path), true, target
		target.File = &entry.File{Kind: entry.Kind(out.Kind), Mode: fsys.ModeOf(out.Mode), Blob: out.Blob(), Target: out.Target}
		if out.Dated {
			target.Mtime = &out.Mtime
		}
		target.Amended, target.Edited, disposable[out.Path] = out.Amended, out.Edited, out.Disposable
		if out.TimeOf != "" {
			origin, err := t.look(t.Abs(out.TimeOf))
			if err != nil {
				return nil, err
			}
			target.Mtime = &origin.Mtime
		}
		if out.SameAs != "" {
			target.SameAs = t.Abs(out.SameAs)
		}
		if !t.hasAll(out.Path, out.SameAs, out.TimeOf) {
			return nil, fmt.Errorf("the entry writes %s, and this call has no home", QuoteIfOdd(out.Path))
		}
		if foreign && !out.Confined() {
			return nil, fmt.Errorf("the entry writes %s, which is not below the working directory or --root, and the entry came from a remote or an import", t.Show(target.Path))
		}
		if t.hidesAny(target.Path) || t.hidesAny(target.SameAs) {
			return nil, fmt.Errorf("the entry writes %s, but this call leaves out that path or the file to which it is a hard link", t.Show(target.Path))
		}
	}
	for i := range s.Inputs {
		in := &s.Inputs[i]
		if target := byName[in.Path]; target != nil {
			seen, err := t.look(target.Path)
			if err != nil {
				return nil, err
			}
			target.ModeSeen = in.Facets.Has(FacetMode)
			target.Seen = &seen
			target.Disposable = disposable[in.Path] && seen.Kind == File
			if in.Facets.Has(FacetContent) {
				target.Consumed = &entry.Blob{Digest: in.Digest, Size: in.Size}
			}
		}
	}
	return targets, nil
}

// hasAll reports whether the call has the places of these spelled paths.
func (t *Tree) hasAll(spelled ...string) bool {
	return t.Home != "" || !slices.ContainsFunc(spelled, func(p string) bool { return places.PlaceOf(p) == places.Home })
}
