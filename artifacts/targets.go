package artifacts

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/pattern"
)

var errSpecial = errors.New("is a FIFO, socket or device, which can't be stored or replaced")

// target is a file of an entry, and where the call says that it goes.
type target struct {
	*entry.File
	path string
	// anchor is the part of path that the user spelled out, which may hold links.
	anchor string
	// declared says that a pattern matches this very path.
	declared bool
}

// targets places an entry's files, in the order of a walk. It distrusts the
// entry: only what the call itself declares can be a target.
func (s *Store) targets(declared pattern.Set, outputs []entry.Output) ([]target, error) {
	count := 0
	for _, output := range outputs {
		count += len(output.Files)
	}
	all := make([]target, 0, count)
	for _, output := range outputs {
		i := slices.IndexFunc(declared, func(p pattern.Pattern) bool { return p.Name == output.Pattern })
		if i < 0 {
			return nil, fmt.Errorf("the entry holds output %q, which the call doesn't declare", output.Pattern)
		}
		p := &declared[i]
		cache, holdsCache := fsys.Within(s.dir, fsys.Real(p.Base))
		for j := range output.Files {
			t := target{File: &output.Files[j], path: fsys.Join(p.Base, output.Files[j].Path), anchor: p.Base}
			if _, inCache := fsys.Within(t.Path, cache); !p.CoversRel(t.Path) || holdsCache && inCache {
				return nil, fmt.Errorf("the entry holds %q, which is not in output %q", t.Path, p.Name)
			}
			if _, spelled := fsys.Within(t.Path, p.Rest()); spelled && p.Rest() != "" {
				t.anchor = p.Path()
			}
			t.declared = t.path == p.Path() || !p.Outright() && p.Matches(t.path)
			all = append(all, t)
		}
	}
	if len(outputs) > 1 {
		slices.SortFunc(all, func(a, b target) int { return entry.ComparePaths(a.path, b.path) })
		// A path may be declared in its own right and be kept with another output that holds it.
		for i := range declared {
			if at, found := find(all, declared[i].Path()); found {
				all[at].declared = true
			}
			for j := 0; j < len(all) && !declared[i].Outright(); j++ {
				all[j].declared = all[j].declared || declared[i].Matches(all[j].path)
			}
		}
	}
	for i := 1; i < len(all); i++ {
		if before, t := &all[i-1], &all[i]; before.path == t.path || before.Kind != entry.Directory && entry.Below(t.path, before.path) {
			return nil, fmt.Errorf("output %s lies at or below %s, which is not a directory", t.path, before.path)
		}
	}
	return all, nil
}

func find(targets []target, path string) (int, bool) {
	return slices.BinarySearchFunc(targets, path, func(t target, path string) int { return entry.ComparePaths(t.path, path) })
}
