package restore

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/parallel"
)

// action is how a path gets from its present state to its target.
type action uint8

const (
	keep  action = iota // it is right already
	build               // it is made under a temporary name, and renamed
	remove
)

// step is what to do about one path.
type step struct {
	*Target
	parent  *step
	via     *step // the innermost link that is followed, at or above the path
	last    *step // of those that are published with this one
	present fsys.Info
	temp    string // where it is built
	action  action
	entered bool // it is in plan.dirs
	needed  bool // something is left below it
	opened  bool // it is a read-only directory, which is made writable for a time
}

// implied is the File of a path that no target names, but that leads to one.
var implied = &entry.File{Kind: entry.Directory}

func (st *step) hasBlob() bool { return st.Kind == entry.Regular && st.SameAs == "" && !st.Untouched }

// plan is a restore worked out in full, before anything is written.
type plan struct {
	Restorer
	steps  []*step          // in the targets' order, and then the implied directories to make
	dirs   []*step          // all that something may lie below, parents first
	byPath map[string]*step // dirs and removals; if any target is traced, all
	spent  bool             // a consumed file has been replaced
	dating
}

func (r Restorer) plan(targets []Target) (*plan, error) {
	p := &plan{Restorer: r, steps: make([]*step, 0, len(targets)), byPath: map[string]*step{}}
	steps := make([]step, len(targets))
	for i := range targets {
		st := &steps[i]
		// A declared list has no path twice, nor any below a file, so a large tree is spared the map.
		if st.Target = &targets[i]; st.Kind == entry.Directory || st.Kind == Removed || targets[0].Traced {
			if first := p.byPath[st.Path]; first != nil && first.Traced && !st.Traced {
				continue
			} else if first != nil {
				return nil, fmt.Errorf("the entry names %q twice", st.Path)
			}
			p.byPath[st.Path] = st
		}
		p.steps = append(p.steps, st)
	}
	p.lookAhead()
	for _, st := range p.steps {
		if err := p.place(st); err != nil {
			return nil, err
		}
	}
	err := p.each(p.steps, func(st *step) error {
		if st.entered {
			return nil
		}
		return st.look()
	})
	if err == nil {
		err = p.decideAll()
	}
	if err == nil {
		err = p.checkPlaces()
	}
	return p, err
}

func (p *plan) each(steps []*step, do func(*step) error) error {
	return parallel.Each(len(steps), p.Hasher.Workers, func(i int) error { return do(steps[i]) })
}

var errNotDir = errors.New("is not a directory, where the entry needs one")

// place looks at the way to a target, and plans the directories that it lacks.
func (p *plan) place(st *step) error {
	err := p.findParent(st)
	if err == nil && st.Kind == entry.Directory {
		_, err = p.enter(st.Path, st.Anchor)
	}
	if err != nil {
		return err
	}
	if st.via != nil && entry.Below(st.via.Path, st.Anchor) { // another target's anchor holds that link
		return &ConflictError{st.via.Path, errNotDir}
	}
	for dir := st.parent; st.Kind != Removed && dir != nil && !dir.needed; dir = dir.parent {
		switch dir.needed = true; {
		case dir.Kind != entry.Directory:
			return fmt.Errorf("the entry writes %q below %q, which it doesn't make a directory", st.Path, dir.Path)
		case dir.File != implied || dir.present.Kind == fsys.KindDir:
		case dir.present.Kind != fsys.KindAbsent || st.Traced:
			return &ConflictError{dir.Path, errNotDir}
		default:
			p.steps = append(p.steps, dir)
		}
	}
	if st.SameAs == "" {
		return nil
	}
	source, err := p.enter(st.SameAs, "")
	if err == nil && (source.via != nil || !source.hasBlob() && (source.File != implied || source.present.Kind != fsys.KindFile)) {
		return fmt.Errorf("the entry makes %q a hard link to no file", st.Path)
	}
	return err
}

func (p *plan) findParent(st *step) (err error) {
	dir := p.byPath[st.Path[:max(strings.LastIndexByte(st.Path, '/'), 0)]]
	if dir == nil || !dir.entered {
		path := fsys.Parent(st.Path)
		if path == st.Path {
			return nil
		}
		if dir, err = p.enter(path, st.Anchor); err != nil {
			return err
		}
	}
	st.parent, st.via = dir, cmp.Or(st.via, dir.via)
	return nil
}

// enter returns the step of a path, after a look at it and at all above it.
func (p *plan) enter(path, anchor string) (*step, error) {
	st := p.byPath[path]
	if st == nil {
		st = &step{Target: &Target{File: implied, Path: path, Anchor: anchor}}
		p.byPath[path] = st
	}
	if st.entered {
		return st, nil
	}
	err := p.findParent(st)
	if err == nil {
		err = st.look()
	}
	if st.present.IsLink() && st.Kind == entry.Directory && !entry.Below(path, st.Anchor) {
		if to, err := fsys.Stat(path); err == nil && to.Kind == fsys.KindDir {
			st.present, st.via = to, st
		}
	}
	st.entered, p.dirs = true, append(p.dirs, st)
	return st, err
}

// look sees what is at the path. Nothing is, beyond a link that isn't followed or in a directory that is yet to be made.
func (st *step) look() (err error) {
	if st.parent != nil && st.parent.present.Kind != fsys.KindDir {
		st.present = fsys.Info{}
	} else if st.present.Kind == fsys.KindAbsent {
		st.present, err = fsys.Look(st.Path)
	}
	return err
}

// lookAhead looks at the directories together, which place would do one by one. look decides what counts of that.
func (p *plan) lookAhead() {
	const many = 64
	if len(p.byPath) < many {
		return
	}
	_ = p.each(slices.Collect(maps.Values(p.byPath)), func(st *step) error {
		st.present, _ = fsys.Look(st.Path)
		return nil
	})
}

// decideAll hashes the files that are in the way, and gives each step its action.
func (p *plan) decideAll() error {
	var files []memo.File
	var owners []*step
	for _, st := range p.steps {
		if st.present.Kind != fsys.KindFile {
			if err := p.decide(st, entry.Blob{}); err != nil {
				return err
			}
			continue
		}
		if files == nil {
			files, owners = make([]memo.File, 0, len(p.steps)), make([]*step, 0, len(p.steps))
		}
		files, owners = append(files, memo.File{Path: st.Path, Stamp: st.present.Stamp}), append(owners, st)
	}
	if len(files) == 0 {
		return nil
	}
	first, last := owners[0], owners[len(owners)-1]
	if err := p.Hasher.Sum("outputs "+cmp.Or(first.Anchor, first.Path)+" "+cmp.Or(last.Anchor, last.Path), "", files); err != nil {
		return err
	}
	return parallel.Each(len(files), p.Hasher.Workers, func(i int) error {
		return p.decide(owners[i], entry.Blob{Digest: files[i].Digest, Size: files[i].Stamp.Size})
	})
}
