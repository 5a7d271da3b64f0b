package restore

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
)

const ownerWrite fs.FileMode = 0o200

func (p *plan) carryOut() error {
	p.redate = p.outdated()
	defer p.announce()
	if err := p.replace(); err != nil {
		return err
	}
	return p.finish()
}

func (p *plan) replace() error {
	p.setOpen(ownerWrite)
	defer p.setOpen(0)
	defer p.discard()
	if err := p.stage(); err != nil {
		return err
	}
	p.announce()
	if err := p.lookAgain(); err != nil {
		return err
	}
	return p.publish()
}

// setOpen opens the read-only directories, or closes them. If it can't, the writing says so.
func (p *plan) setOpen(write fs.FileMode) {
	for _, st := range p.dirs {
		if !st.opened {
			continue
		}
		if now, _ := fsys.Stat(st.Path); st.present.Same(now) { // the hit may have replaced it
			_ = os.Chmod(st.Path, st.present.Mode|write)
		}
	}
}

func (p *plan) announce() {
	changes := func(st *step) bool {
		return st.Kind != entry.Directory && (st.action != keep || st.Kind == Removed && st.present.Kind != fsys.KindAbsent || p.isDue(st))
	}
	if p.Changing == nil || !slices.ContainsFunc(p.steps, changes) {
		return
	}
	p.Changing(func(yield func(*Target) bool) {
		for _, st := range p.steps {
			if changes(st) && !yield(st.Target) {
				return
			}
		}
	})
}

// top returns the step whose rename publishes st. A new directory is built
// whole, which spares a rename for each file of a tree.
func (st *step) top() *step {
	for st.action == build && st.parent != nil && st.parent.action == build {
		st = st.parent
	}
	return st
}

// eachBlob visits the files whose blobs a hit reads. One that is already right was checked where it lies.
func (p *plan) eachBlob(visit func(*step) error) error {
	return p.each(slices.DeleteFunc(slices.Clone(p.steps), func(st *step) bool {
		return !st.hasBlob() || st.action == keep && !st.Named
	}), visit)
}

// stage builds all that is new. Directories come before links, so that none is
// taken for a link whose name differs only in case.
func (p *plan) stage() (err error) {
	prefixes := map[*step]string{}
	for i, st := range slices.Concat(p.dirs, p.steps) {
		if st.action != build || st.temp != "" {
			continue
		}
		if dir := st.parent; dir.action == build {
			st.temp = dir.temp + st.Path[len(dir.Path):]
		} else {
			if prefixes[dir] == "" {
				prefixes[dir] = p.Blobs.TempPath(dir.Path)
			}
			st.temp = prefixes[dir] + "-" + strconv.Itoa(i)
		}
		switch {
		case st.File == implied:
			err = os.Mkdir(st.temp, fs.ModePerm)
		case st.Kind == entry.Directory:
			err = os.Mkdir(st.temp, st.Mode.Perm()|0o700)
		case st.Kind == entry.Symlink:
			err = os.Symlink(st.File.Target, st.temp)
		}
		if err != nil {
			return st.blame(err)
		}
	}
	err = p.eachBlob(func(st *step) error {
		if st.action == keep {
			return p.Blobs.Verify(st.Blob)
		}
		err := p.Blobs.CopyOut(st.Blob, st.temp, st.Mode)
		if err == nil && !st.Traced {
			err = p.date(st.temp)
		}
		return st.blame(err)
	})
	for _, st := range p.steps {
		if err == nil && st.SameAs != "" {
			err = os.Link(cmp.Or(p.byPath[st.SameAs].temp, st.SameAs), st.temp)
		}
	}
	return err
}

// blame names the output in place of its temporary file.
func (st *step) blame(err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok && strings.Contains(failed.Path, fsys.TempPrefix) {
		return fmt.Errorf("restoring %s: %w", st.Path, failed.Err)
	}
	return err
}

// lookAgain finds what changed during the staging, while nothing is published yet.
func (p *plan) lookAgain() error {
	for _, st := range p.steps {
		top := st.top()
		if top.last = st; top == st && st.action != keep {
			if err := st.checkUnchanged(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (st *step) checkUnchanged() error {
	now, err := fsys.Look(st.Path)
	if err == nil && !unchanged(st.present, now) {
		return st.raced()
	}
	return err
}

// raced asks for a new plan, which must not destroy what someone has just begun to write.
func (st *step) raced() error {
	if st.Seen == nil && !st.Disposable {
		st.Seen = &st.present
	}
	return fmt.Errorf("%s %w", st.Path, memo.ErrChanged)
}

// publish goes in the targets' order. A new directory appears with the last thing in it.
func (p *plan) publish() error {
	for _, st := range p.steps {
		if st.Traced && (st.hasBlob() || st.Kind == entry.Symlink) {
			if err := p.setTime(st, cmp.Or(st.temp, st.Path)); err != nil {
				return st.blame(err)
			}
		}
		if top := st.top(); top.last == st {
			if err := p.put(top); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *plan) put(st *step) (err error) {
	if st.action == keep {
		return nil
	}
	rename := fsys.RenameNew
	if was := st.present.Kind; was != fsys.KindAbsent {
		if err := st.checkUnchanged(); err != nil {
			return err
		}
		if st.amends() {
			return p.amend(st)
		}
		// A rename replaces a file or a link in one step. Anything else has to make way.
		if st.action == remove || was == fsys.KindDir || st.Kind == entry.Directory {
			err = p.makeWay(st)
		} else {
			rename = os.Rename
		}
	}
	if err == nil && st.action == build {
		err = rename(st.temp, st.Path)
	}
	if errors.Is(err, fs.ErrExist) {
		return st.raced()
	} else if err != nil {
		return err
	}
	p.spent, st.Seen = p.spent || st.Consumed != nil, nil
	if st.action == remove {
		st.action = keep
	} else if st.SameAs == "" { // between two names of one file a rename does nothing, so discard has work left
		st.temp = ""
	}
	return nil
}

func (p *plan) makeWay(st *step) error {
	if st.Disposable {
		return fsys.RemoveAll(st.Path)
	}
	if st.present.Kind == fsys.KindDir {
		entries, _ := os.ReadDir(st.Path) // what is missed here makes the removal fail
		for _, e := range entries {
			if inner := p.byPath[fsys.Join(st.Path, e.Name())]; inner != nil {
				if err := p.put(inner); err != nil {
					return err
				}
			}
		}
	}
	err := os.Remove(st.Path)
	p.spent = p.spent || err == nil && st.Consumed != nil
	return err
}

func (p *plan) discard() {
	for _, st := range p.steps {
		if st.temp != "" && st.parent.action != build {
			_ = fsys.RemoveAll(st.temp) // it may never have been made
		}
	}
}

// finish sets what renaming doesn't: the times that make reads, and the modes of
// directories, which only now and from the bottom up may become read-only.
func (p *plan) finish() error {
	for _, st := range p.steps {
		if st.action == keep && st.Kind != entry.Directory && p.isDue(st) {
			if err := p.setTime(st, st.Path); err != nil {
				return err
			}
		}
	}
	for _, st := range slices.Backward(p.dirs) {
		if st.Kind != entry.Directory || st.File == implied {
			continue
		}
		if p.isDue(st) || st.Traced || st.action == build || !st.ModeKept && st.present.Mode.Perm() != st.Mode {
			if err := p.finishDir(st); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *plan) finishDir(st *step) error {
	path := st.Path
	if st.via == st {
		path += "/." // through the link: that is where make looks
	}
	now, err := fsys.Lstat(path)
	if err == nil && now.Kind != fsys.KindDir {
		return st.raced()
	}
	if err == nil && (p.isDue(st) || st.Traced || st.action == build) {
		err = p.setTime(st, path)
	}
	// Only a trace records the sticky bit, and the setgid bit comes from the parent.
	recorded := fs.ModePerm
	if st.Traced {
		recorded |= fs.ModeSticky
	}
	if err != nil || now.Mode&recorded == st.Mode || st.ModeKept && st.action == keep {
		return err
	}
	return os.Chmod(path, now.Mode&^recorded|st.Mode)
}
