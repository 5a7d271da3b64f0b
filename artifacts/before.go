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

// Before is the state of the declared outputs before a run. List compares it with their state afterwards, to tell the
// files that the run wrote from those that it left untouched, and to find those that it removed. A nil Before means
// that there was no run.
type Before struct {
	// These maps are keyed by absolute path. stamps has every file that is not a directory.
	stamps map[string]fsys.Stamp
	dirs   map[string]fsys.Info
	// targets has, for each declared path that is a symlink, the stamp of the file that it led to.
	targets map[string]fsys.Stamp
	found   map[string]*entry.Blob // the content that NoteContent hashed
	// inPlace has the relative paths in each output that is an input too, by the output's name.
	inPlace map[string][]string
	regular []memo.File

	rewritten map[string]memo.File
	mtimes    func() map[int64]bool
}

// Inputs is what a key knows of a call's files.
type Inputs interface {
	// Rewritten returns the input files that are outputs too, by absolute path.
	Rewritten() map[string]memo.File
	Mtimes() map[int64]bool
}

// Know gives b the call's inputs, which it needs to tell which outputs a run has written.
func (b *Before) Know(inputs Inputs) {
	b.rewritten, b.mtimes = inputs.Rewritten(), sync.OnceValue(inputs.Mtimes)
}

// Observe returns the state of the declared outputs before a run. It waits, if need be, until the filesystem's clock
// has moved on, so that any later change shows in a file's stamp. A file that Observe can't see will count as written
// by the run.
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
			newest = max(newest, item.Ctime)
			if p.InPlace && item.Kind != fsys.KindSpecial {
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
	b.stamps[path] = item.Stamp
	switch {
	case item.Mode.IsRegular():
		b.regular = append(b.regular, memo.File{Path: path, Stamp: item.Stamp})
	case item.IsLink() && item.State == pattern.Whole:
		if target, err := fsys.Stat(path); err == nil {
			b.targets[path] = target.Stamp
		}
	}
}

// NoteContent hashes the regular files in b for which wanted reports true. They are those that the command may work on
// in place, and the entry records the content that the run found there. An error means that a file can't be read or has
// changed.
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

// mark sets the fields Untouched, ModeKept and Found of file, by comparing what is now at path with what was there
// before the run.
func (b *Before) mark(file *entry.File, path string, now *fsys.Info) {
	if b == nil {
		return
	}
	if was, ok := b.dirs[path]; ok && now.Mode.IsDir() {
		// To write in a read-only directory, the run must have changed its mode and changed it back, so the mode is the
		// run's.
		file.Untouched = was.Stamp == now.Stamp
		file.ModeKept = file.Untouched || was.ID == now.ID && was.Mode == now.Mode && now.Mode&0o200 != 0
	} else if was, ok := b.stamps[path]; ok && !now.Mode.IsDir() {
		_, rewritten := b.rewritten[path]
		file.Untouched = was == now.Stamp || !rewritten && b.onlyRestamped(was, now.Stamp)
		if !file.Untouched {
			file.Found = b.found[path]
		}
	}
}

// onlyRestamped reports whether the run changed only a file's ctime, as chmod -R or ln does, so that the content is not
// the run's work. A file that was rewritten and then given its old mtime again has the same kind of stamp. Such an
// mtime is usually an input's or a whole second, so those times count as written.
func (b *Before) onlyRestamped(was, now fsys.Stamp) bool {
	was.Ctime = now.Ctime
	if was != now || now.Mtime%int64(time.Second) == 0 {
		return false
	}
	return b.mtimes == nil || !b.mtimes()[now.Mtime]
}

// inKey reports whether the entry can omit the file f, because it is an untouched part of an output that is an input
// too, and the key describes it already.
func (b *Before) inKey(p *pattern.Pattern, f *entry.File) bool {
	if !f.Untouched || !p.InPlace {
		return false
	}
	path := fsys.Join(p.Base, f.Path)
	_, keyed := b.rewritten[path]
	return path != p.Path() && (keyed || f.Kind != entry.Regular)
}

// removed returns the relative paths that the run removed from the output p. It returns none unless p is an input too.
func (b *Before) removed(p *pattern.Pattern, now []fsys.Item) []string {
	if b == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(b.inPlace[p.Name]), func(rel string) bool {
		_, there := slices.BinarySearchFunc(now, rel, func(item fsys.Item, rel string) int { return entry.ComparePaths(item.Path, rel) })
		return there
	})
}
