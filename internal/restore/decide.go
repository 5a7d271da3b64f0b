package restore

import (
	"errors"
	"io/fs"
	"os"
	"sync"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
)

// ErrSpecial is the Cause of a ConflictError when an output is not a file, a directory or a link.
var ErrSpecial = errors.New("is a FIFO, socket or device, which can't be stored or replaced")

// These are the other causes of a ConflictError. Each is worded to follow "output PATH".
var (
	errChanged          = errors.New("changed while the hit was being prepared")
	errDenied           = errors.New("is inaccessible")
	errEdited           = errors.New("has content that the cache doesn't hold")
	errConditionChanged = errors.New("has changed, and the stored run didn't write it")
	errConditionGone    = errors.New("is gone, and the stored run didn't write it")
	errNotAsFound       = errors.New("is not what the stored run found, and the command may work on it in place")
	errOtherMode        = errors.New("has another mode, and the entry doesn't say whether its run set one")
	errHardLinked       = errors.New("has other hard links, which the command may change with it")
	errNotEmpty         = errors.New("is a directory with files in it, which a hit would have to remove")
	errReadOnly         = errors.New("is not writable")
	errNotOurs          = errors.New("belongs to another user")
	errHeld             = errors.New("is held open by the caller")
	errInUse            = errors.New("may be open in another process, and the command changes it in place")
	errAttributes       = errors.New("has a group or attributes that a new file would lack")
)

// decide sets op.action. It returns a *ConflictError if the action would destroy something that
// exists nowhere else, or if the path is not as the entry requires. content describes the regular
// file that is at the path now, and is zero if there is none.
func (p *plan) decide(op *pathOp, content entry.Blob) error {
	now := &op.present
	correct := now.Kind == fsys.Kind(op.Kind) && content == op.Blob && now.Target == op.File.Target
	leaf := now.Kind == fsys.KindFile || now.Kind == fsys.KindSymlink
	switch {
	case !correct && op.Kind == Removed:
		op.action = remove
	case !correct, now.Kind == fsys.KindFile && now.Mode != op.Mode, op.Traced && leaf && now.OwnLinks() != 1:
		op.action = create
	}
	// The first case that applies decides. A case with no body allows the action.
	var cause error
	switch {
	case op.writtenSinceSeen(correct):
		cause = errChanged
	case now.Kind == fsys.KindSpecial:
		cause = ErrSpecial
	case now.Kind == fsys.KindDenied:
		cause = errDenied
	case op.Untouched && now.Kind == fsys.KindAbsent:
		cause = errConditionGone
	case op.Untouched && op.action != keep:
		cause = errConditionChanged
	case op.Disposable:
	case op.ModeUnsure && correct && now.Mode.Perm() != op.Mode:
		cause = errOtherMode
	case op.action == keep:
	case now.Kind == fsys.KindDir && !p.empties(op):
		cause = errNotEmpty
	case now.Kind != fsys.KindFile || correct:
	case op.InPlace && (op.Consumed == nil || *op.Consumed != content):
		cause = errNotAsFound
	case op.InPlace && now.Links > 1 && op.Kind != Removed:
		cause = errHardLinked
	case op.Traced && content.Size == 0, op.Consumed != nil && *op.Consumed == content:
	case op.SameAs != "" && now.ID == p.byPath[op.SameAs].present.ID:
	case p.Blobs.Verify(content) != nil:
		cause = errEdited
	}
	if cause == nil {
		return nil
	}
	return &ConflictError{op.Path, cause}
}

// writtenSinceSeen reports whether someone has written to the path since op.Seen was taken, in a
// way that rules out the hit. correct says that the path has the target's content.
//
// A write that left the path correct, as another hit of the same entry does, is harmless. The
// exception is a run that changes the content that it reads, as by appending: two such calls must
// change the file twice.
func (op *pathOp) writtenSinceSeen(correct bool) bool {
	if op.Seen == nil || unchanged(*op.Seen, op.present) {
		return false
	}
	if op.Consumed != nil {
		return !correct || *op.Consumed != op.Blob
	}
	return !correct && op.present.Kind != fsys.KindAbsent
}

// unchanged reports whether two looks at a path found the same thing. It ignores the ctime of a
// file with several hard links, because replacing any of its names changes that ctime.
func unchanged(was, now fsys.Info) bool {
	if was.Links > 1 && was.Mode == now.Mode {
		now.Ctime = was.Ctime
	}
	return was.Same(now)
}

// empties reports whether the plan removes everything in a directory.
func (p *plan) empties(dir *pathOp) bool {
	entries, err := os.ReadDir(dir.Path)
	for _, e := range entries {
		if op := p.byPath[fsys.Join(dir.Path, e.Name())]; op == nil || op.Kind != Removed {
			return false
		}
	}
	return err == nil
}

// checkReplaceable returns a *ConflictError if this user lacks the permission for a planned change.
// It also refuses to rename a new file over a file that the command may have written directly, if
// that would lose something: a descriptor that the caller holds open, the file's group, or its
// extended attributes. It marks the read-only directories to make writable.
func (p *plan) checkReplaceable() error {
	const mayWrite = 2 // W_OK of access(2)
	held, writable := sync.OnceValue(fsys.HeldFiles), map[*pathOp]bool{}
	for _, op := range p.ops {
		if op.action == keep || op.parent == nil || op.parent.present.Kind != fsys.KindDir {
			continue
		}
		if !writable[op.parent] && !fsys.Allows(op.parent.Path, mayWrite) {
			op.parent.makeWritable = op.parent.mayMakeWritable()
			if !op.parent.makeWritable {
				return &ConflictError{op.parent.Path, errReadOnly}
			}
		}
		writable[op.parent] = true
		now, dir := &op.present, &op.parent.present
		switch {
		case now.Kind != fsys.KindAbsent && !now.Ours() && !dir.Ours() && dir.Mode&fs.ModeSticky != 0 && (op.Traced || os.Geteuid() != 0):
			return &ConflictError{op.Path, errNotOurs}
		case now.Kind != fsys.KindFile || op.Kind != entry.Regular || op.Disposable:
		case op.Edited && fsys.MayBeOpen(op.Path):
			return &ConflictError{op.Path, errInUse}
		case held()[now.ID]:
			return &ConflictError{op.Path, errHeld}
		case (op.Traced || op.InPlace) && (now.GID != groupOfNewFiles(dir) || fsys.HasAttributes(op.Path)):
			return &ConflictError{op.Path, errAttributes}
		}
	}
	return nil
}

// mayMakeWritable reports whether a hit may make a read-only directory writable while it works
// there. The directory must be a target that this user owns. It must also be disposable, or have
// been read-only for the stored run too, or have been made read-only by that run.
func (op *pathOp) mayMakeWritable() bool {
	return op.File != implied && op.present.Ours() && op.present.Mode&ownerWrite == 0 &&
		(op.Disposable || op.ModeSeen || !op.Traced && op.Mode&ownerWrite == 0 && !op.ModeKept)
}

// groupOfNewFiles returns the group that a file gets when this process creates it in dir.
func groupOfNewFiles(dir *fsys.Info) uint32 {
	if dir.Mode&fs.ModeSetgid != 0 {
		return dir.GID
	}
	return uint32(os.Getegid())
}
