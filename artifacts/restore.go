package artifacts

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/restore"
)

// ConflictError says that a hit would destroy something, so the command must decide.
type ConflictError = restore.ConflictError

// Restorer returns a restorer that takes its content from this store.
func (s *Store) Restorer() restore.Restorer { return restore.Restorer{Blobs: s, Hasher: s.Hasher} }

// Restore makes the declared outputs as the entry has them. It builds and checks each new file under a temporary name,
// and only then renames it into place. With clean, it also removes the files that the entry doesn't hold. A
// *ConflictError means that restoring would destroy something, and a *DamageError that a blob is damaged.
func (s *Store) Restore(declared pattern.Set, outputs []entry.Output, clean bool) error {
	targets, err := s.Targets(declared, outputs, clean)
	if err != nil {
		return err
	}
	return s.Restorer().Restore(targets)
}

// CanRestore makes the checks of Restore on the files that are there now, and writes nothing.
func (s *Store) CanRestore(declared pattern.Set, outputs []entry.Output, clean bool) error {
	targets, err := s.Targets(declared, outputs, clean)
	if err != nil {
		return err
	}
	return s.Restorer().Check(targets)
}

// Targets returns the paths that a hit must write, in the order of a walk, followed by those that it must remove. These
// are the paths that the run removed or, with clean, all that the entry doesn't hold. The entry is not trusted: it is
// an error if it has a file that the call itself could not have stored.
func (s *Store) Targets(declared pattern.Set, outputs []entry.Output, clean bool) ([]restore.Target, error) {
	count := 0
	for _, output := range outputs {
		count += len(output.Files)
	}
	all := make([]restore.Target, 0, count)
	var removals []restore.Target
	for _, output := range outputs {
		i := slices.IndexFunc(declared, func(p pattern.Pattern) bool { return p.Name == output.Pattern })
		if i < 0 {
			return nil, fmt.Errorf("the entry holds output %q, which the call doesn't declare", output.Pattern)
		}
		p := &declared[i]
		cache, holdsCache := fsys.Within(s.dir, fsys.Real(p.Base))
		for j := range len(output.Files) + len(output.Removed) {
			var file *entry.File
			if j < len(output.Files) {
				file = &output.Files[j]
			} else {
				file = &entry.File{Path: output.Removed[j-len(output.Files)], Kind: restore.Removed}
			}
			t := restore.Target{File: file, Path: fsys.Join(p.Base, file.Path), Anchor: p.Base}
			_, inCache := fsys.Within(file.Path, cache)
			if !p.CoversRel(file.Path) || p.Except.Covers(t.Path) || holdsCache && inCache || skipsGit(p, file.Path) || file.Kind == restore.Removed && !p.InPlace {
				return nil, fmt.Errorf("the entry holds %q, which is not in output %q", file.Path, p.Name)
			}
			if _, spelled := fsys.Within(file.Path, p.Rest()); spelled && p.Rest() != "" {
				t.Anchor = p.Path()
			}
			if file.Kind == restore.Removed {
				removals = append(removals, t)
				continue
			}
			t.Named = t.Path == p.Path() || !p.Outright() && !t.Untouched && p.Matches(t.Path)
			t.Disposable = clean && (file.Kind == entry.Directory || !p.Spares(t.Path))
			all = append(all, t)
		}
	}
	if len(outputs) > 1 {
		slices.SortFunc(all, byPath)
		// A path may be declared in its own right and be kept with another output that holds it.
		for i := range declared {
			if at, found := find(all, declared[i].Path()); found {
				all[at].Named = true
			}
			for j := 0; j < len(all) && !declared[i].Outright(); j++ {
				all[j].Named = all[j].Named || !all[j].Untouched && declared[i].Matches(all[j].Path)
			}
		}
	}
	for i := 1; i < len(all); i++ {
		if before, t := &all[i-1], &all[i]; before.Path == t.Path || before.Kind != entry.Directory && entry.Below(t.Path, before.Path) {
			return nil, fmt.Errorf("output %s lies at or below %s, which is not a directory", t.Path, before.Path)
		}
	}
	if !clean {
		return withRemovals(all, removals)
	}
	extras, err := s.extras(declared, all)
	return append(all, extras...), err
}

// withRemovals appends removals to all, with each path before its directory. It is an error if a path is in both.
func withRemovals(all, removals []restore.Target) ([]restore.Target, error) {
	for _, t := range removals {
		if _, held := find(all, t.Path); held {
			return nil, fmt.Errorf("the entry both holds and removes %s", t.Path)
		}
	}
	slices.SortFunc(removals, func(a, b restore.Target) int { return byPath(b, a) })
	return append(all, removals...), nil
}

// skipsGit reports whether the walk of the output p would stop at a .git on its way to rel. A walk enters a .git only
// below a path that the pattern matches, and never if the output is an input too.
func skipsGit(p *pattern.Pattern, rel string) bool {
	if _, spelled := fsys.Within(rel, p.Rest()); (spelled || p.Rest() == "") && !p.InPlace {
		return false
	}
	names := strings.Split(rel, "/")
	at := slices.IndexFunc(names, restore.IsGit)
	return at >= 0 && (p.InPlace || !p.CoversRel(strings.Join(names[:at], "/")))
}

// extras returns a removal for each file in the declared outputs that is not among targets. A directory's removal
// stands for all that is below it.
func (s *Store) extras(declared pattern.Set, targets []restore.Target) ([]restore.Target, error) {
	var extras []restore.Target
	removed := &entry.File{Kind: restore.Removed}
	for i := range declared {
		p := &declared[i]
		items, err := s.list(p, func(fsys.Item) bool { return false })
		if err != nil {
			return nil, err
		}
		for _, item := range items {
			path := fsys.Join(p.Base, item.Path)
			// If a file is to replace a directory, the directory's contents go with it, and need no removals of their
			// own.
			if at, held := find(targets, path); !held && !p.Spares(path) && (at == 0 || targets[at-1].Kind == entry.Directory || !entry.Below(path, targets[at-1].Path)) {
				extras = append(extras, restore.Target{File: removed, Path: path, Anchor: p.Base, Disposable: true})
			}
		}
	}
	slices.SortFunc(extras, byPath)
	outermost := extras[:0]
	for _, t := range extras {
		if n := len(outermost); n == 0 || !entry.Below(t.Path+"/", outermost[n-1].Path) {
			outermost = append(outermost, t)
		}
	}
	return outermost, nil
}

func byPath(a, b restore.Target) int { return entry.ComparePaths(a.Path, b.Path) }

func find(targets []restore.Target, path string) (int, bool) {
	return slices.BinarySearchFunc(targets, restore.Target{Path: path}, byPath)
}
