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
	keep   action = iota // the path is already correct
	create               // the path is created under a temporary name, and renamed
	remove               // the path is removed
)

// A pathOp is the plan for one path: its target, what is there at present, and the action that
// leads from the present state to the target. The directories above a target have pathOps too, so
// that all of them form a tree in which each directory is examined once.
type pathOp struct {
	*Target
	parent       *pathOp
	viaLink      *pathOp   // the innermost followed link at or above the path, if any
	lastInRename *pathOp   // the last pathOp that this path's rename publishes; see renameRoot
	present      fsys.Info // what planning found at the path
	temp         string    // the path at which the new file is staged
	action       action
	entered      bool // the pathOp is in plan.dirs
	needed       bool // a target below this path exists after the restore
	makeWritable bool // the path is a read-only directory that the restore makes writable for a while
}

// implied is the File of a path that is not a target itself: a directory above a target, or the
// existing file that a hard link is made to.
var implied = &entry.File{Kind: entry.Directory}

// hasBlob reports whether the target's content comes from the store.
func (op *pathOp) hasBlob() bool { return op.Kind == entry.Regular && op.SameAs == "" && !op.Untouched }

// A plan is one attempt at a restore, worked out in full before anything is written. Restorer.plan
// makes it, and execute stages and publishes it. A plan is used once: after a race with another
// process, Restore makes a new plan.
type plan struct {
	Restorer
	ops           []*pathOp          // the targets in their order, then the implied directories to create
	dirs          []*pathOp          // directories, other ancestors and sources of hard links, parents first
	byPath        map[string]*pathOp // dirs and removals, or every path if any target is traced
	replacedInput bool               // a consumed file has been replaced
	sharedTime
}

// plan examines the targets' paths and decides on an action for each. It writes nothing. A
// *ConflictError means that the hit must not happen, and memo.ErrChanged that a new plan may
// succeed.
func (r Restorer) plan(targets []Target) (*plan, error) {
	p := &plan{Restorer: r, ops: make([]*pathOp, 0, len(targets)), byPath: map[string]*pathOp{}}
	ops := make([]pathOp, len(targets))
	for i := range targets {
		op := &ops[i]
		op.Target = &targets[i]
		// Declared targets never repeat a path or lie below a file. So without traced targets,
		// files can stay out of the map, which saves time on a large tree.
		if op.Kind == entry.Directory || op.Kind == Removed || targets[0].Traced {
			if first := p.byPath[op.Path]; first != nil && first.Traced && !op.Traced {
				continue
			} else if first != nil {
				return nil, fmt.Errorf("the entry names %q twice", op.Path)
			}
			p.byPath[op.Path] = op
		}
		p.ops = append(p.ops, op)
	}
	p.lookAhead()
	for _, op := range p.ops {
		if err := p.planParents(op); err != nil {
			return nil, err
		}
	}
	err := p.each(p.ops, func(op *pathOp) error {
		if op.entered {
			return nil
		}
		return op.look()
	})
	if err == nil {
		err = p.decideAll()
	}
	if err == nil {
		err = p.checkReplaceable()
	}
	return p, err
}

// each calls do for every pathOp, in parallel.
func (p *plan) each(ops []*pathOp, do func(*pathOp) error) error {
	return parallel.Each(len(ops), p.Hasher.Workers, func(i int) error { return do(ops[i]) })
}

var errNotDir = errors.New("is not a directory, where the entry needs one")

// planParents examines the directories above a target, and adds those that must be created to the
// plan. If the target is a hard link, it also checks the link's source.
func (p *plan) planParents(op *pathOp) error {
	err := p.findParent(op)
	if err == nil && op.Kind == entry.Directory {
		_, err = p.enter(op.Path, op.Anchor)
	}
	if err != nil {
		return err
	}
	if op.viaLink != nil && entry.Below(op.viaLink.Path, op.Anchor) {
		// The link was followed for another target's anchor, but lies below this target's.
		return &ConflictError{op.viaLink.Path, errNotDir}
	}
	for dir := op.parent; op.Kind != Removed && dir != nil && !dir.needed; dir = dir.parent {
		dir.needed = true
		switch {
		case dir.Kind != entry.Directory:
			return fmt.Errorf("the entry writes %q below %q, which it doesn't make a directory", op.Path, dir.Path)
		case dir.File != implied || dir.present.Kind == fsys.KindDir:
		case dir.present.Kind != fsys.KindAbsent || op.Traced:
			return &ConflictError{dir.Path, errNotDir}
		default:
			p.ops = append(p.ops, dir)
		}
	}
	if op.SameAs == "" {
		return nil
	}
	source, err := p.enter(op.SameAs, "")
	if err == nil && (source.viaLink != nil || !source.hasBlob() && (source.File != implied || source.present.Kind != fsys.KindFile)) {
		return fmt.Errorf("the entry makes %q a hard link to %q, which is not a regular file or lies behind a symlink", op.Path, op.SameAs)
	}
	return err
}

// findParent sets op.parent and op.viaLink, entering the parent directory if necessary. The root
// directory has no parent.
func (p *plan) findParent(op *pathOp) (err error) {
	dir := p.byPath[op.Path[:max(strings.LastIndexByte(op.Path, '/'), 0)]]
	if dir == nil || !dir.entered {
		path := fsys.Parent(op.Path)
		if path == op.Path {
			return nil
		}
		if dir, err = p.enter(path, op.Anchor); err != nil {
			return err
		}
	}
	op.parent, op.viaLink = dir, cmp.Or(op.viaLink, dir.viaLink)
	return nil
}

// enter returns the pathOp of a path, which is an implied one if no target names the path. The
// first time, it examines the path and all its ancestors and adds them to p.dirs. It follows a link
// to a directory only at or above the anchor.
func (p *plan) enter(path, anchor string) (*pathOp, error) {
	op := p.byPath[path]
	if op == nil {
		op = &pathOp{Target: &Target{File: implied, Path: path, Anchor: anchor}}
		p.byPath[path] = op
	}
	if op.entered {
		return op, nil
	}
	err := p.findParent(op)
	if err == nil {
		err = op.look()
	}
	if op.present.IsLink() && op.Kind == entry.Directory && !entry.Below(path, op.Anchor) {
		if to, err := fsys.Stat(path); err == nil && to.Kind == fsys.KindDir {
			op.present, op.viaLink = to, op
		}
	}
	op.entered, p.dirs = true, append(p.dirs, op)
	return op, err
}

// look sets op.present, unless lookAhead has done so. A path whose parent is not a directory counts
// as absent. That covers paths behind a link that isn't followed, and paths in a directory that is
// yet to be created.
func (op *pathOp) look() (err error) {
	if op.parent != nil && op.parent.present.Kind != fsys.KindDir {
		op.present = fsys.Info{}
	} else if op.present.Kind == fsys.KindAbsent {
		op.present, err = fsys.Look(op.Path)
	}
	return err
}

// lookAhead examines the paths in p.byPath in parallel, if there are many. Otherwise planParents
// would examine them one by one. look later discards any result that was reached through a link
// that must not be followed.
func (p *plan) lookAhead() {
	const many = 64
	if len(p.byPath) < many {
		return
	}
	_ = p.each(slices.Collect(maps.Values(p.byPath)), func(op *pathOp) error {
		op.present, _ = fsys.Look(op.Path)
		return nil
	})
}

// decideAll hashes the files that exist at the targets' paths, and calls decide for each pathOp.
func (p *plan) decideAll() error {
	var files []memo.File
	var owners []*pathOp
	for _, op := range p.ops {
		if op.present.Kind != fsys.KindFile {
			if err := p.decide(op, entry.Blob{}); err != nil {
				return err
			}
			continue
		}
		if files == nil {
			files, owners = make([]memo.File, 0, len(p.ops)), make([]*pathOp, 0, len(p.ops))
		}
		files, owners = append(files, memo.File{Path: op.Path, Stamp: op.present.Stamp}), append(owners, op)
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
