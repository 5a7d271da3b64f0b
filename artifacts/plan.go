package artifacts

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/parallel"
)

// ConflictError says that a hit would destroy something, so the command must decide.
type ConflictError struct {
	Path  string
	Cause error
}

func (e *ConflictError) Error() string { return fmt.Sprintf("output %s %v", e.Path, e.Cause) }

var (
	errEdited   = errors.New("has content that the cache doesn't hold")
	errNotMade  = errors.New("has changed, and the stored run didn't write it")
	errNotEmpty = errors.New("is a directory with files in it, where the entry has none")
	errNotDir   = errors.New("is a link or a file, where the entry needs a directory")
)

// step is what to do about one path.
type step struct {
	target
	// parent is the new directory that the path is built in, if it is.
	parent *step
	// present is what is at the path now, if exists.
	present fsys.Info
	exists  bool
	// build says that the path must be made; temp is where, until it is published.
	build bool
	temp  string
}

// plan is a restore worked out in full, before anything is written.
type plan struct {
	store *Store
	clean bool
	dirs  []*step // parents first; those with no File are implied by what is in them
	files []*step // and links
	byDir map[string]*step
}

func (s *Store) plan(targets []target, clean bool) (*plan, error) {
	p := &plan{store: s, clean: clean, byDir: map[string]*step{}, files: make([]*step, 0, len(targets))}
	steps := make([]step, len(targets))
	for i, t := range targets {
		st := &steps[i]
		st.target = t
		if err := p.findParent(st); err != nil {
			return nil, err
		}
		if t.Kind != entry.Directory {
			p.files = append(p.files, st)
		} else if err := p.addDir(st); err != nil {
			return nil, err
		}
	}
	err := parallel.Each(len(p.files), s.Hasher.Workers, func(i int) error { return p.files[i].look() })
	if err != nil {
		return nil, err
	}
	return p, p.decide()
}

// findParent plans the directories above st that the entry doesn't list.
func (p *plan) findParent(st *step) error {
	cut := strings.LastIndexByte(st.path, '/')
	path := st.path[:max(cut, 0)]
	if !strings.Contains(path, "/") {
		return nil // the root of the filesystem
	}
	dir := p.byDir[path]
	if dir == nil {
		dir = &step{target: target{path: path, anchor: st.anchor}}
		if err := p.findParent(dir); err != nil {
			return err
		}
		if err := p.addDir(dir); err != nil {
			return err
		}
	}
	if dir.build {
		st.parent = dir
	}
	return nil
}

func (p *plan) addDir(st *step) error {
	if err := st.look(); err != nil {
		return err
	}
	if st.exists && st.present.IsLink() && !entry.Below(st.path, st.anchor) {
		if to, err := fsys.Stat(st.path); err == nil && to.Mode.IsDir() {
			st.present = to
		}
	}
	st.build = !st.exists || !st.present.Mode.IsDir()
	if st.build && st.exists && st.File == nil {
		return &ConflictError{st.path, errNotDir}
	}
	p.dirs, p.byDir[st.path] = append(p.dirs, st), st
	return nil
}

// look sees what is at the path. Nothing is, in a directory that is yet to be made.
func (st *step) look() (err error) {
	if st.parent != nil {
		return nil
	}
	st.present, err = fsys.Lstat(st.path)
	if st.exists = err == nil; errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// decide finds which files are already right, and makes sure that the others may be replaced.
func (p *plan) decide() error {
	var present []memo.File
	var owners []*step
	for _, list := range [][]*step{p.dirs, p.files} {
		for _, st := range list {
			switch mode := st.present.Mode; {
			case !st.exists:
				st.build = true
			case mode.IsRegular():
				if present == nil {
					present, owners = make([]memo.File, 0, len(p.files)), make([]*step, 0, len(p.files))
				}
				present, owners = append(present, memo.File{Path: st.path, Stamp: st.present.Stamp}), append(owners, st)
			case st.present.IsLink():
				text, err := os.Readlink(st.path)
				st.build = err != nil || st.Kind != entry.Symlink || text != st.Target
				if st.build && st.Untouched && !p.clean {
					return &ConflictError{st.path, errNotMade}
				}
			case !mode.IsDir():
				return &ConflictError{st.path, errSpecial}
			case st.File != nil && st.Kind != entry.Directory:
				if names, err := os.ReadDir(st.path); !p.clean && (err != nil || len(names) > 0) {
					return &ConflictError{st.path, errNotEmpty}
				}
				st.build = true
			}
		}
	}
	if len(present) == 0 {
		return nil
	}
	if err := p.store.Hasher.Sum("outputs "+owners[0].anchor+" "+owners[len(owners)-1].anchor, "", present); err != nil {
		return err
	}
	return parallel.Each(len(owners), p.store.Hasher.Workers, func(i int) error {
		st, has := owners[i], entry.Blob{Digest: present[i].Digest, Size: present[i].Stamp.Size}
		same := st.Kind == entry.Regular && st.Blob == has
		st.build = !same || st.present.Mode != st.Mode
		if st.build && st.Untouched && !p.clean {
			return &ConflictError{st.path, errNotMade}
		}
		if !same && !p.clean && p.store.Verify(has) != nil {
			return &ConflictError{st.path, errEdited}
		}
		return nil
	})
}
