package artifacts

import (
	"fmt"
	"os"
	"path"
	"slices"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/parallel"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/restore"
)

// list returns the files that p covers now, with paths relative to its base. If p names a symlink to a directory,
// follow says whether to list the directory in place of the link.
func (s *Store) list(p *pattern.Pattern, follow func(link fsys.Item) bool) ([]fsys.Item, error) {
	if p.Except.Covers(p.Top()) {
		return nil, nil
	}
	if !p.Outright() {
		items, err := s.walk(p, p.Base, p.Start())
		if fsys.Absent(err) {
			return nil, nil
		}
		return slices.DeleteFunc(items, func(item fsys.Item) bool { return item.State&pattern.Whole == 0 }), err
	}
	top := fsys.Item{Path: p.Rest(), State: pattern.Whole}
	var err error
	top.Info, err = fsys.Lstat(p.Path())
	if err == nil && top.IsLink() {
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

// walk returns the files below root that p matches or may lead through. It skips the cache's own directory, and what p
// excepts.
func (s *Store) walk(p *pattern.Pattern, root string, start fsys.State) ([]fsys.Item, error) {
	cache, _ := fsys.Within(s.dir, fsys.Real(root))
	return fsys.Walk(root, start, func(parent fsys.State, rel, name string) fsys.State {
		// A .git is skipped where a glob only passes through it, or if the output is an input too. Inputs leave .git
		// out, so the key would not say what the run found there.
		if rel == cache || (parent&pattern.Whole == 0 || p.InPlace) && restore.IsGit(name) || p.Except != nil && p.Except.Covers(fsys.Join(root, rel)) {
			return 0
		}
		return p.Step(parent, rel, name)
	}, s.Hasher.Workers)
}

// Listing is the declared outputs as a run left them. List makes it without reading any file, so that the caller can
// check its size before Capture stores the content.
type Listing struct {
	// Outputs lacks its digests until Capture.
	Outputs []entry.Output
	// Missing names the outputs that match nothing.
	Missing []string
	// Size is the bytes in the files that the run wrote.
	Size int64

	written, untouched []listed
}

// listed is a regular file of a Listing, whose digest Capture fills in.
type listed struct {
	path  string
	stamp fsys.Stamp
	file  *entry.File
}

// List finds the declared outputs after a run. before is what Observe returned, or nil if there was no run. An error
// means that an output can't be read, or is something that a hit could not restore.
func (s *Store) List(declared pattern.Set, before *Before) (*Listing, error) {
	l := new(Listing)
	declared = declared.Again()
	seen, matched := map[string]bool{}, map[string]bool{}
	taken := func(path string) (already bool) {
		if len(declared) > 1 {
			already, seen[path] = seen[path], true
		}
		return already
	}
	for i := range declared {
		p := &declared[i]
		items, err := s.list(p, func(link fsys.Item) bool { return before.kept(p.Path(), link.Stamp) })
		if err != nil {
			return nil, fmt.Errorf("reading output %q: %w", p.Name, err)
		}
		if len(items) > 0 || p.InPlace || p.Except.Covers(p.Top()) {
			matched[p.Declared] = true
		}
		output := entry.Output{Pattern: p.Name}
		output.Removed = slices.DeleteFunc(before.removed(p, items), func(rel string) bool { return taken(fsys.Join(p.Base, rel)) })
		if len(declared) > 1 {
			items = slices.DeleteFunc(items, func(item fsys.Item) bool { return taken(fsys.Join(p.Base, item.Path)) })
		}
		if output.Files, err = l.add(p, items, declared, before); err != nil {
			return nil, err
		}
		l.Outputs = append(l.Outputs, output)
	}
	for _, p := range declared {
		if !matched[p.Declared] {
			matched[p.Declared], l.Missing = true, append(l.Missing, p.Declared)
		}
	}
	// Store nothing that a hit would refuse.
	_, err := s.Targets(declared, l.Outputs, false)
	return l, err
}

// add returns the items of one output as the entry will hold them, and adds the regular files among them to l.written
// or l.untouched.
func (l *Listing) add(p *pattern.Pattern, items []fsys.Item, declared pattern.Set, before *Before) ([]entry.File, error) {
	files, lastWritten := make([]entry.File, len(items)), ""
	for i := range slices.Backward(items) {
		item, file := &items[i], &files[i]
		var err error
		if *file, err = describe(item, fsys.Join(p.Base, item.Path), declared, before); err != nil {
			return nil, fmt.Errorf("output %q %w", fsys.Join(p.BaseName, item.Path), err)
		}
		// A directory above something that the run wrote is never untouched, because a hit must be free to create it.
		file.Untouched = file.Untouched && !entry.Below(lastWritten, file.Path)
		if !file.Untouched && file.Kind != 0 {
			lastWritten = file.Path
		}
	}
	kept := files[:0]
	for i, file := range files {
		if file.Kind == 0 || before.inKey(p, &file) {
			continue
		}
		kept = append(kept, file)
		if file.Kind != entry.Regular {
			continue
		}
		if f := (listed{fsys.Join(p.Base, file.Path), items[i].Stamp, &kept[len(kept)-1]}); file.Untouched {
			l.untouched = append(l.untouched, f)
		} else {
			l.written, l.Size = append(l.written, f), l.Size+file.Blob.Size
		}
	}
	return kept, nil
}

// describe returns item as the entry will hold it. The Kind is zero for a special file that the run left alone, which
// the entry omits. Any other special file is an error, and so is a declared symlink through which the run wrote to an
// undeclared file.
func describe(item *fsys.Item, path string, declared pattern.Set, before *Before) (entry.File, error) {
	file := entry.File{Path: item.Path, Mode: item.Mode.Perm()}
	before.mark(&file, path, &item.Info)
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

// Capture stores the files of l that the run wrote, and fills in the digests of all its regular files. The error
// matches memo.ErrChanged if a file has changed since List.
func (batch *Batch) Capture(l *Listing) error {
	s := batch.store
	if len(l.untouched) > 0 {
		files := make([]memo.File, len(l.untouched))
		for i, f := range l.untouched {
			files[i] = memo.File{Path: f.path, Stamp: f.stamp}
		}
		if err := s.Hasher.Sum("untouched "+files[0].Path, "", files); err != nil {
			return err
		}
		for i, f := range l.untouched {
			f.file.Blob.Digest = files[i].Digest
		}
	}
	return parallel.Each(len(l.written), s.Hasher.Workers, func(i int) error {
		f := &l.written[i]
		blob, stamp, err := batch.PutFile(f.path)
		if err == nil && stamp != f.stamp {
			err = fmt.Errorf("%s %w", f.path, memo.ErrChanged)
		}
		f.file.Blob = blob
		return err
	})
}

// Files returns all the files of the outputs, with their paths as the call would spell them from its directory.
func Files(outputs []entry.Output) (files []entry.File) {
	for _, output := range outputs {
		base, _ := pattern.Split(output.Pattern)
		for _, f := range output.Files {
			f.Path = path.Clean(fsys.Join(base, f.Path))
			files = append(files, f)
		}
	}
	return files
}
