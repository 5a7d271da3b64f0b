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

// execute carries out the plan. An error that wraps memo.ErrChanged or fs.ErrNotExist means that
// another process interfered, and that a new plan may succeed.
func (p *plan) execute() error {
	p.touchKept = p.keptLookStale()
	defer p.reportChanges()
	if err := p.replace(); err != nil {
		return err
	}
	return p.finish()
}

// replace stages the new files, looks again at their paths, and publishes them. However it ends, it
// removes the temporary files and makes read-only directories read-only again.
func (p *plan) replace() error {
	p.setDirsWritable(ownerWrite)
	defer p.setDirsWritable(0)
	defer p.removeTemps()
	if err := p.stage(); err != nil {
		return err
	}
	p.reportChanges()
	if err := p.lookAgain(); err != nil {
		return err
	}
	return p.publish()
}

// setDirsWritable adds the bits in write to the original mode of each directory that is marked
// makeWritable, so zero restores that mode. It ignores errors: if a directory stays read-only, the
// write into it fails and reports that.
func (p *plan) setDirsWritable(write fs.FileMode) {
	for _, op := range p.dirs {
		if !op.makeWritable {
			continue
		}
		if now, _ := fsys.Stat(op.Path); op.present.Same(now) { // the hit may have replaced the directory
			_ = os.Chmod(op.Path, op.present.Mode|write)
		}
	}
}

// reportChanges passes the files that the plan changes to p.Changing, if there are any.
func (p *plan) reportChanges() {
	changes := func(op *pathOp) bool {
		return op.Kind != entry.Directory && (op.action != keep || op.Kind == Removed && op.present.Kind != fsys.KindAbsent || p.needsTouch(op))
	}
	if p.Changing == nil || !slices.ContainsFunc(p.ops, changes) {
		return
	}
	p.Changing(func(yield func(*Target) bool) {
		for _, op := range p.ops {
			if changes(op) && !yield(op.Target) {
				return
			}
		}
	})
}

// renameRoot returns the pathOp whose rename publishes op: the outermost new directory above op, or
// else op itself. A new directory is staged with all its content, which saves a rename for each
// file in it.
func (op *pathOp) renameRoot() *pathOp {
	for op.action == create && op.parent != nil && op.parent.action == create {
		op = op.parent
	}
	return op
}

// eachBlob calls visit, in parallel, for each file whose blob the hit reads. It skips a file that
// is already correct, since planning has hashed that file itself, unless the target is Named.
func (p *plan) eachBlob(visit func(*pathOp) error) error {
	return p.each(slices.DeleteFunc(slices.Clone(p.ops), func(op *pathOp) bool {
		return !op.hasBlob() || op.action == keep && !op.Named
	}), visit)
}

// stage creates every new path under its temporary name, and verifies each blob that the hit reads.
// It creates directories before links, so that on a filesystem that ignores case, a directory's
// name never resolves to a staged link whose name differs only in case.
func (p *plan) stage() (err error) {
	prefixes := map[*pathOp]string{}
	for i, op := range slices.Concat(p.dirs, p.ops) {
		if op.action != create || op.temp != "" {
			continue
		}
		if dir := op.parent; dir.action == create {
			op.temp = dir.temp + op.Path[len(dir.Path):]
		} else {
			if prefixes[dir] == "" {
				prefixes[dir] = p.Blobs.TempPath(dir.Path)
			}
			op.temp = prefixes[dir] + "-" + strconv.Itoa(i)
		}
		switch {
		case op.File == implied:
			err = os.Mkdir(op.temp, fs.ModePerm)
		case op.Kind == entry.Directory:
			err = os.Mkdir(op.temp, op.Mode.Perm()|0o700)
		case op.Kind == entry.Symlink:
			err = os.Symlink(op.File.Target, op.temp)
		}
		if err != nil {
			return op.withOutputPath(err)
		}
	}
	err = p.eachBlob(func(op *pathOp) error {
		if op.action == keep {
			return p.Blobs.Verify(op.Blob)
		}
		err := p.Blobs.CopyOut(op.Blob, op.temp, op.Mode)
		if err == nil && !op.Traced {
			err = p.touch(op.temp)
		}
		return op.withOutputPath(err)
	})
	for _, op := range p.ops {
		if err == nil && op.SameAs != "" {
			err = os.Link(cmp.Or(p.byPath[op.SameAs].temp, op.SameAs), op.temp)
		}
	}
	return err
}

// withOutputPath rewrites an error about a temporary file so that it names the output instead. It
// returns any other error unchanged.
func (op *pathOp) withOutputPath(err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok && strings.Contains(failed.Path, fsys.TempPrefix) {
		return fmt.Errorf("restoring %s: %w", op.Path, failed.Err)
	}
	return err
}

// lookAgain returns memo.ErrChanged if a path that is to be replaced has changed during the
// staging. Nothing has been published at this point. It also sets lastInRename for publish.
func (p *plan) lookAgain() error {
	for _, op := range p.ops {
		root := op.renameRoot()
		root.lastInRename = op
		if root == op && op.action != keep {
			if err := op.checkUnchanged(); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkUnchanged returns memo.ErrChanged if the path is not as planning found it.
func (op *pathOp) checkUnchanged() error {
	now, err := fsys.Look(op.Path)
	if err == nil && !unchanged(op.present, now) {
		return op.noteRace()
	}
	return err
}

// noteRace returns an error that wraps memo.ErrChanged, which makes Restore plan again. It first
// saves the path's earlier state in Seen, so that the new plan won't destroy a file that someone
// has just begun to write.
func (op *pathOp) noteRace() error {
	if op.Seen == nil && !op.Disposable {
		op.Seen = &op.present
	}
	return fmt.Errorf("%s %w", op.Path, memo.ErrChanged)
}

// publish applies the actions in the targets' order. A new directory is renamed to its path when
// the turn of the last target in it comes.
func (p *plan) publish() error {
	for _, op := range p.ops {
		if op.Traced && (op.hasBlob() || op.Kind == entry.Symlink) {
			if err := p.setTime(op, cmp.Or(op.temp, op.Path)); err != nil {
				return op.withOutputPath(err)
			}
		}
		if root := op.renameRoot(); root.lastInRename == op {
			if err := p.publishOne(root); err != nil {
				return err
			}
		}
	}
	return nil
}

// publishOne applies one action: it removes what is at the path, renames the staged file there, or
// amends the existing file. It returns memo.ErrChanged if the path has changed since planning.
func (p *plan) publishOne(op *pathOp) (err error) {
	if op.action == keep {
		return nil
	}
	rename := fsys.RenameNew
	if was := op.present.Kind; was != fsys.KindAbsent {
		if err := op.checkUnchanged(); err != nil {
			return err
		}
		if op.amends() {
			return p.amend(op)
		}
		// A rename replaces a file or a link atomically, but not if either side is a directory.
		if op.action == remove || was == fsys.KindDir || op.Kind == entry.Directory {
			err = p.removeExisting(op)
		} else {
			rename = os.Rename
		}
	}
	if err == nil && op.action == create {
		err = rename(op.temp, op.Path)
	}
	if errors.Is(err, fs.ErrExist) {
		return op.noteRace()
	} else if err != nil {
		return err
	}
	p.replacedInput, op.Seen = p.replacedInput || op.Consumed != nil, nil
	if op.action == remove {
		op.action = keep // so that the path is not removed twice
	} else if op.SameAs == "" {
		// A hard link keeps its temp for removeTemps, because a rename between two names
		// of the same file does nothing and leaves both.
		op.temp = ""
	}
	return nil
}

// removeExisting removes what is at the path. Unless the target is disposable, it removes a
// directory only if the plan removes everything in it.
func (p *plan) removeExisting(op *pathOp) error {
	if op.Disposable {
		return fsys.RemoveAll(op.Path)
	}
	if op.present.Kind == fsys.KindDir {
		entries, _ := os.ReadDir(op.Path) // if a file is missed here, os.Remove fails below
		for _, e := range entries {
			if inner := p.byPath[fsys.Join(op.Path, e.Name())]; inner != nil {
				if err := p.publishOne(inner); err != nil {
					return err
				}
			}
		}
	}
	err := os.Remove(op.Path)
	p.replacedInput = p.replacedInput || err == nil && op.Consumed != nil
	return err
}

// removeTemps removes whatever was staged and not published.
func (p *plan) removeTemps() {
	for _, op := range p.ops {
		if op.temp != "" && op.parent.action != create {
			_ = fsys.RemoveAll(op.temp) // staging may have failed before creating it
		}
	}
}

// finish sets what the renames don't: the times of files that were already correct, and the times
// and modes of directories. Directories come last and deepest first, because a directory's mode may
// forbid further changes in it.
func (p *plan) finish() error {
	for _, op := range p.ops {
		if op.action == keep && op.Kind != entry.Directory && p.needsTouch(op) {
			if err := p.setTime(op, op.Path); err != nil {
				return err
			}
		}
	}
	for _, op := range slices.Backward(p.dirs) {
		if op.Kind != entry.Directory || op.File == implied {
			continue
		}
		if p.needsTouch(op) || op.Traced || op.action == create || !op.ModeKept && op.present.Mode.Perm() != op.Mode {
			if err := p.finishDir(op); err != nil {
				return err
			}
		}
	}
	return nil
}

// finishDir sets a directory's time and mode, where the target calls for that.
func (p *plan) finishDir(op *pathOp) error {
	path := op.Path
	if op.viaLink == op {
		path += "/." // follow the link, as make does when it reads the time
	}
	now, err := fsys.Lstat(path)
	if err == nil && now.Kind != fsys.KindDir {
		return op.noteRace()
	}
	if err == nil && (p.needsTouch(op) || op.Traced || op.action == create) {
		err = p.setTime(op, path)
	}
	// Bits that the entry doesn't record stay as they are. Only a trace records the sticky
	// bit, and the setgid bit is inherited from the parent directory.
	recorded := fs.ModePerm
	if op.Traced {
		recorded |= fs.ModeSticky
	}
	if err != nil || now.Mode&recorded == op.Mode || op.ModeKept && op.action == keep {
		return err
	}
	return os.Chmod(path, now.Mode&^recorded|op.Mode)
}
