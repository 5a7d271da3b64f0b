package artifacts

import (
	"fmt"
	"os"
	"slices"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/parallel"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/restore"
)

// Before is what must be known of the outputs before a run, to store them after it.
type Before struct {
	// stamps has all but the directories, by absolute path.
	stamps map[string]fsys.Stamp
	// targets has what the links that are themselves declared led to.
	targets map[string]fsys.Stamp
}

// Observe looks at the outputs before a run. What it can't see counts as made by the run.
func (s *Store) Observe(declared pattern.Set) *Before {
	b := &Before{stamps: map[string]fsys.Stamp{}, targets: map[string]fsys.Stamp{}}
	for i := range declared {
		p := &declared[i]
		items, _ := s.list(p, func(link fsys.Item) bool {
			b.stamps[p.Path()] = link.Stamp
			return true
		})
		for _, item := range items {
			if item.Mode.IsDir() {
				continue
			}
			path := fsys.Join(p.Base, item.Path)
			b.stamps[path] = item.Stamp
			if !item.IsLink() || item.State != pattern.Whole {
				continue
			}
			if target, err := fsys.Stat(path); err == nil {
				b.targets[path] = target.Stamp
			}
		}
	}
	return b
}

// kept reports whether the run left a file as it was. With no Before, there was no run.
func (b *Before) kept(path string, stamp fsys.Stamp) bool { return b == nil || b.stamps[path] == stamp }

// list returns what p covers now, relative to its base. If p names a link to a
// directory, follow says whether to list the directory instead.
func (s *Store) list(p *pattern.Pattern, follow func(link fsys.Item) bool) ([]fsys.Item, error) {
	if !p.Outright() {
		items, err := s.walk(p, p.Base, p.Start())
		if fsys.Absent(err) {
			return nil, nil
		}
		return slices.DeleteFunc(items, func(item fsys.Item) bool { return item.State&pattern.Whole == 0 }), err
	}
	top := fsys.Item{Path: p.Rest(), State: pattern.Whole}
	var err error
	if top.Info, err = fsys.Lstat(p.Path()); err == nil && top.IsLink() {
		if target, err := fsys.Stat(p.Path()); err == nil && target.Mode.IsDir() && follow(top) {
			top.Info = target
		} else if top.Target, err = os.Readlink(p.Path()); err != nil {
			return nil, err
		}
	}
	if fsys.Absent(err) {
		return nil, nil
	}
	if err != nil || !top.Mode.IsDir() {
		return []fsys.Item{top}, err
	}
	items, err := s.walk(p, p.Path(), pattern.Whole)
	for i := range items {
		items[i].Path = fsys.Join(top.Path, items[i].Path)
	}
	return slices.Insert(items, 0, top), err
}

func (s *Store) walk(p *pattern.Pattern, root string, start fsys.State) ([]fsys.Item, error) {
	cache, _ := fsys.Within(s.dir, fsys.Real(root))
	return fsys.Walk(root, start, func(parent fsys.State, rel, name string) fsys.State {
		if rel == cache || parent&pattern.Whole == 0 && restore.IsGit(name) {
			return 0
		}
		return p.Step(parent, rel, name)
	}, s.Hasher.Workers)
}

// Listing is the outputs as a run left them, not yet read.
type Listing struct {
	// Outputs lacks its digests until Capture.
	Outputs []entry.Output
	// Missing names the outputs that match nothing.
	Missing []string
	// Size is the bytes in all the files.
	Size int64

	files []listed
}

type listed struct {
	path  string
	stamp fsys.Stamp
	file  *entry.File
}

// List finds the outputs after a run. before is nil if there was no run.
func (s *Store) List(declared pattern.Set, before *Before) (*Listing, error) {
	l := new(Listing)
	declared = declared.Again()
	seen := map[string]bool{}
	for i := range declared {
		p := &declared[i]
		items, err := s.list(p, func(link fsys.Item) bool { return before.kept(p.Path(), link.Stamp) })
		if err != nil {
			return nil, fmt.Errorf("reading output %q: %w", p.Name, err)
		}
		if len(items) == 0 {
			l.Missing = append(l.Missing, p.Name)
		}
		// The room is made first because listed files point into it.
		files := make([]entry.File, 0, len(items))
		for _, item := range items {
			path := fsys.Join(p.Base, item.Path)
			if len(declared) > 1 {
				if seen[path] {
					continue
				}
				seen[path] = true
			}
			file, err := describe(&item, path, declared, before)
			if err != nil {
				return nil, fmt.Errorf("output %q %w", fsys.Join(p.BaseName, item.Path), err)
			}
			if file.Kind == 0 {
				continue
			}
			if files = append(files, file); file.Kind == entry.Regular {
				l.Size += item.Size
				l.files = append(l.files, listed{path, item.Stamp, &files[len(files)-1]})
			}
		}
		l.Outputs = append(l.Outputs, entry.Output{Pattern: p.Name, Files: files})
	}
	// Store nothing that a hit would refuse.
	_, err := s.Targets(declared, l.Outputs, false)
	return l, err
}

// describe returns item as the entry will hold it, or no kind if it is to be left out.
func describe(item *fsys.Item, path string, declared pattern.Set, before *Before) (entry.File, error) {
	file := entry.File{Path: item.Path, Mode: item.Mode.Perm(), Untouched: before != nil && before.kept(path, item.Stamp)}
	isDeclared := item.State == pattern.Whole
	switch {
	case item.Mode.IsRegular():
		file.Kind, file.Blob.Size = entry.Regular, item.Size
	case item.Mode.IsDir():
		file.Kind = entry.Directory
	case item.IsLink():
		file.Kind, file.Mode, file.Target = entry.Symlink, 0, item.Target
		if isDeclared && file.Untouched {
			if target, err := fsys.Stat(path); err == nil && target.Stamp != before.targets[path] && !declared.Covers(fsys.Real(path)) {
				return file, fmt.Errorf("is a link, and the command wrote through it to %s, which is not declared", fsys.Real(path))
			}
		}
	case !before.kept(path, item.Stamp) || slices.ContainsFunc(declared, func(p pattern.Pattern) bool { return p.Path() == path }):
		return file, restore.ErrSpecial
	}
	return file, nil
}

// Capture stores the files of l, and fills in their digests.
func (s *Store) Capture(l *Listing) error {
	return parallel.Each(len(l.files), s.Hasher.Workers, func(i int) error {
		f := &l.files[i]
		blob, stamp, err := s.PutFile(f.path)
		if err == nil && stamp != f.stamp {
			err = fmt.Errorf("%s %w", f.path, memo.ErrChanged)
		}
		f.file.Blob = blob
		return err
	})
}
