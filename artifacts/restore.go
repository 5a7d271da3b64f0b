package artifacts

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/parallel"
	"github.com/cachier-cli/cachier/internal/pattern"
)

// restoreTries allows for other calls that restore the same outputs, or make
// the same directory, at this moment. Each try finds more of it done.
const restoreTries = 8

// Restore makes the declared outputs as the entry has them. It builds and checks
// all that is new beside its place, and only then renames it there.
func (s *Store) Restore(declared pattern.Set, outputs []entry.Output, clean bool) error {
	targets, err := s.targets(declared, outputs)
	if err != nil {
		return err
	}
	for try := 1; ; try++ {
		err := s.restore(targets, clean)
		if err == nil && clean {
			return s.removeExtras(declared, targets)
		}
		if raced := errors.Is(err, memo.ErrChanged) || errors.Is(err, fs.ErrNotExist); !raced || try == restoreTries {
			return err
		}
	}
}

// CanRestore is Restore without the writing.
func (s *Store) CanRestore(declared pattern.Set, outputs []entry.Output, clean bool) error {
	targets, err := s.targets(declared, outputs)
	if err != nil {
		return err
	}
	p, err := s.plan(targets, clean)
	if err != nil {
		return err
	}
	return p.eachBlob(func(st *step) error { return s.Verify(st.Blob) })
}

func (s *Store) restore(targets []target, clean bool) error {
	p, err := s.plan(targets, clean)
	if err != nil {
		return err
	}
	defer p.discard()
	if err := p.stage(); err != nil {
		return err
	}
	if err := p.publish(); err != nil {
		return err
	}
	return p.finish()
}

// eachBlob visits the files whose blobs a hit reads. A file that is already
// right inside a declared directory was checked where it lies.
func (p *plan) eachBlob(visit func(*step) error) error {
	needed := slices.DeleteFunc(slices.Clone(p.files), func(st *step) bool {
		return st.Kind != entry.Regular || !st.build && !st.declared
	})
	return parallel.Each(len(needed), p.store.Hasher.Workers, func(i int) error { return visit(needed[i]) })
}

func (p *plan) stage() error {
	for _, st := range slices.Concat(p.dirs, p.files) {
		if !st.build {
			continue
		}
		var err error
		if st.parent != nil {
			st.temp = st.parent.temp + st.path[len(st.parent.path):]
		} else {
			st.temp = p.store.TempPath(fsys.Parent(st.path))
		}
		switch {
		case st.File == nil:
			err = os.Mkdir(st.temp, fs.ModePerm)
		case st.Kind == entry.Directory:
			err = os.Mkdir(st.temp, st.Mode|0o700)
		case st.Kind == entry.Symlink:
			err = os.Symlink(st.Target, st.temp)
		}
		if err != nil {
			return st.blame(err)
		}
	}
	return p.eachBlob(func(st *step) error {
		if !st.build {
			return p.store.Verify(st.Blob)
		}
		return st.blame(p.store.CopyOut(st.Blob, st.temp, st.Mode))
	})
}

// blame names the output in place of its temporary file.
func (st *step) blame(err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok && strings.Contains(failed.Path, fsys.TempPrefix) {
		return fmt.Errorf("restoring %s: %w", st.path, failed.Err)
	}
	return err
}

// tops returns what was built under a name of its own, and not inside a new directory.
func (p *plan) tops() []*step {
	return slices.DeleteFunc(slices.Concat(p.dirs, p.files), func(st *step) bool { return st.temp == "" || st.parent != nil })
}

func (p *plan) publish() error {
	for _, st := range p.tops() {
		was := *st
		if err := st.look(); err != nil {
			return err
		}
		if st.exists != was.exists || st.exists && st.present != was.present {
			return fmt.Errorf("%s %w", st.path, memo.ErrChanged)
		}
		// A rename can't put a directory in a file's place, or the reverse.
		var err error
		switch {
		case !st.exists:
		case st.present.Mode.IsDir() && p.clean:
			err = fsys.RemoveAll(st.path)
		case st.present.Mode.IsDir(), st.Kind == entry.Directory:
			err = os.Remove(st.path)
		}
		if err == nil {
			err = os.Rename(st.temp, st.path)
		}
		if errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("%s %w", st.path, memo.ErrChanged)
		}
		if err != nil {
			return err
		}
		st.temp = ""
	}
	return nil
}

func (p *plan) discard() {
	for _, st := range p.tops() {
		_ = fsys.RemoveAll(st.temp)
	}
}

// finish sets what renaming doesn't: the modes of directories, innermost first, and the times that make reads.
func (p *plan) finish() error {
	for _, st := range p.files {
		if st.declared && !st.build {
			if err := fsys.Touch(st.path); err != nil {
				return err
			}
		}
	}
	for _, st := range slices.Backward(p.dirs) {
		if st.File == nil {
			continue
		}
		if st.build || st.present.Mode.Perm() != st.Mode {
			if err := setDirMode(st.path, st.Mode); err != nil {
				return err
			}
		}
		if st.declared {
			// Through the link, if the declared path is one: that is where make looks.
			if err := fsys.Touch(st.path + "/."); err != nil {
				return err
			}
		}
	}
	return nil
}

// setDirMode keeps the setgid bit that a directory inherits from its parent.
func setDirMode(path string, mode fs.FileMode) error {
	info, err := os.Stat(path)
	if err != nil || info.Mode().Perm() == mode {
		return err
	}
	return os.Chmod(path, mode|info.Mode()&(fs.ModeSetgid|fs.ModeSticky))
}

func (s *Store) removeExtras(declared pattern.Set, targets []target) error {
	for i := range declared {
		p := &declared[i]
		items, err := s.list(p, func(fsys.Item) bool { return false })
		if err != nil {
			return err
		}
		for _, item := range items {
			path := fsys.Join(p.Base, item.Path)
			if _, held := find(targets, path); !held {
				if err := fsys.RemoveAll(path); err != nil {
					return err
				}
			}
		}
	}
	return nil
}
