package artifacts

import (
	"slices"
	"sync"
	"time"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/pattern"
)

// Before is what must be known of the outputs before a run, to store them after it.
type Before struct {
	// These go by absolute path. stamps has all but the directories.
	stamps map[string]fsys.Stamp
	dirs   map[string]fsys.Info
	// targets has what the links that are themselves declared led to.
	targets map[string]fsys.Stamp
	found   map[string]*entry.Blob
	// inPlace has the paths of each output that is an input too, by its name.
	inPlace map[string][]string
	regular []memo.File

	rewritten map[string]memo.File
	mtimes    func() map[int64]bool
}

// Inputs is what a key knows of a call's files.
type Inputs interface {
	// Rewritten has those that are outputs too, by absolute path.
	Rewritten() map[string]memo.File
	Mtimes() map[int64]bool
}

// Know tells b of the call's inputs.
func (b *Before) Know(inputs Inputs) {
	b.rewritten, b.mtimes = inputs.Rewritten(), sync.OnceValue(inputs.Mtimes)
}

// Observe looks at the outputs before a run, and returns once any change to them
// would show. What it can't see counts as made by the run.
func (s *Store) Observe(declared pattern.Set) *Before {
	b := &Before{
		stamps: map[string]fsys.Stamp{}, dirs: map[string]fsys.Info{}, targets: map[string]fsys.Stamp{},
		found: map[string]*entry.Blob{}, inPlace: map[string][]string{},
	}
	var newest int64
	for i := range declared {
		p := &declared[i]
		items, _ := s.list(p, func(link fsys.Item) bool {
			b.stamps[p.Path()] = link.Stamp
			return true
		})
		for _, item := range items {
			if newest = max(newest, item.Ctime); p.InPlace && item.Kind != fsys.KindSpecial {
				b.inPlace[p.Name] = append(b.inPlace[p.Name], item.Path)
			}
			b.note(fsys.Join(p.Base, item.Path), &item)
		}
	}
	fsys.AwaitTick(newest)
	return b
}

func (b *Before) note(path string, item *fsys.Item) {
	if item.Mode.IsDir() {
		b.dirs[path] = item.Info
		return
	}
	switch b.stamps[path] = item.Stamp; {
	case item.Mode.IsRegular():
		b.regular = append(b.regular, memo.File{Path: path, Stamp: item.Stamp})
	case item.IsLink() && item.State == pattern.Whole:
		if target, err := fsys.Stat(path); err == nil {
			b.targets[path] = target.Stamp
		}
	}
}

// NoteContent hashes the files that the command may work on, so that the entry can say what it found.
func (s *Store) NoteContent(b *Before, wanted func(path string) bool) error {
	files := slices.DeleteFunc(slices.Clone(b.regular), func(f memo.File) bool { return !wanted(f.Path) })
	if len(files) == 0 {
		return nil
	}
	err := s.Hasher.Sum("found "+files[0].Path, "", files)
	for _, f := range files {
		b.found[f.Path] = &entry.Blob{Digest: f.Digest, Size: f.Stamp.Size}
	}
	return err
}

// kept reports whether the run left a file as it was. With no Before, there was no run.
func (b *Before) kept(path string, stamp fsys.Stamp) bool { return b == nil || b.stamps[path] == stamp }

// mark says in file what the run found at path, and how much of that it left alone.
func (b *Before) mark(file *entry.File, path string, now *fsys.Info) {
	if b == nil {
		return
	}
	if was, ok := b.dirs[path]; ok && now.Mode.IsDir() {
		// To write in a read-only directory, the run must have opened it and closed it again.
		file.Untouched = was.Stamp == now.Stamp
		file.ModeKept = file.Untouched || was.ID == now.ID && was.Mode == now.Mode && now.Mode&0o200 != 0
	} else if was, ok := b.stamps[path]; ok && !now.Mode.IsDir() {
		_, rewritten := b.rewritten[path]
		if file.Untouched = was == now.Stamp || !rewritten && b.onlyRestamped(was, now.Stamp); !file.Untouched {
			file.Found = b.found[path]
		}
	}
}

// onlyRestamped tells what chmod -R or ln does to a file, which leaves its content another's,
// from a copy that was given the same mtime again. Such a time is an input's, or a whole second.
func (b *Before) onlyRestamped(was, now fsys.Stamp) bool {
	if was.Ctime = now.Ctime; was != now || now.Mtime%int64(time.Second) == 0 {
		return false
	}
	return b.mtimes == nil || !b.mtimes()[now.Mtime]
}

// inKey reports whether the key says all that there is to say of a file of an output.
func (b *Before) inKey(p *pattern.Pattern, f *entry.File) bool {
	if !f.Untouched || !p.InPlace {
		return false
	}
	path := fsys.Join(p.Base, f.Path)
	_, keyed := b.rewritten[path]
	return path != p.Path() && (keyed || f.Kind != entry.Regular)
}

// removed returns what an output that is an input too held before the run, and no longer does.
func (b *Before) removed(p *pattern.Pattern, now []fsys.Item) []string {
	if b == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(b.inPlace[p.Name]), func(rel string) bool {
		_, there := slices.BinarySearchFunc(now, rel, func(item fsys.Item, rel string) int { return entry.ComparePaths(item.Path, rel) })
		return there
	})
}
