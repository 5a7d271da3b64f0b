package restore

import (
	"errors"
	"io/fs"
	"os"
	"sync"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
)

// ErrSpecial is the cause when an output is neither a file, a directory nor a link.
var ErrSpecial = errors.New("is a FIFO, socket or device, which can't be stored or replaced")

var (
	errChanged    = errors.New("changed while the hit was being prepared")
	errDenied     = errors.New("is inaccessible")
	errEdited     = errors.New("has content that the cache doesn't hold")
	errNotMade    = errors.New("has changed, and the stored run didn't write it")
	errNotThere   = errors.New("is gone, and the stored run didn't write it")
	errNotFound   = errors.New("is not what the stored run found, and the command may work on it in place")
	errOtherMode  = errors.New("has another mode, and the entry doesn't say whether its run set one")
	errOtherNames = errors.New("has other hard links, which the command may change with it")
	errNotEmpty   = errors.New("is a directory with files in it, where the entry has none")
	errReadOnly   = errors.New("is not writable")
	errNotOurs    = errors.New("belongs to another user")
	errHeld       = errors.New("is held open by the caller")
	errAttributes = errors.New("has a group or attributes that a new file would lack")
)

// decide gives st its action, unless that would destroy what exists nowhere
// else. content is that of the file in its place, if there is one.
func (p *plan) decide(st *step, content entry.Blob) error {
	now := &st.present
	right := now.Kind == fsys.Kind(st.Kind) && content == st.Blob && now.Target == st.File.Target
	leaf := now.Kind == fsys.KindFile || now.Kind == fsys.KindSymlink
	switch {
	case !right && st.Kind == Removed:
		st.action = remove
	case !right, now.Kind == fsys.KindFile && now.Mode != st.Mode, st.Traced && leaf && now.OwnLinks() != 1:
		st.action = build
	}
	var cause error
	switch {
	case st.overtaken(right):
		cause = errChanged
	case now.Kind == fsys.KindSpecial:
		cause = ErrSpecial
	case now.Kind == fsys.KindDenied:
		cause = errDenied
	case st.Untouched && now.Kind == fsys.KindAbsent:
		cause = errNotThere
	case st.Untouched && st.action != keep:
		cause = errNotMade
	case st.Disposable:
	case st.ModeUnsure && right && now.Mode.Perm() != st.Mode:
		cause = errOtherMode
	case st.action == keep:
	case now.Kind == fsys.KindDir && !p.empties(st):
		cause = errNotEmpty
	case now.Kind != fsys.KindFile || right:
	case st.InPlace && (st.Consumed == nil || *st.Consumed != content):
		cause = errNotFound
	case st.InPlace && now.Links > 1 && st.Kind != Removed:
		cause = errOtherNames
	case st.Traced && content.Size == 0, st.Consumed != nil && *st.Consumed == content:
	case st.SameAs != "" && now.ID == p.byPath[st.SameAs].present.ID:
	case p.Blobs.Verify(content) != nil:
		cause = errEdited
	}
	if cause == nil {
		return nil
	}
	return &ConflictError{st.Path, cause}
}

// overtaken reports whether someone has written to the path since it was seen.
// Another hit that left it right doesn't count, unless each must leave its mark, as with an append.
func (st *step) overtaken(right bool) bool {
	if st.Seen == nil || unchanged(*st.Seen, st.present) {
		return false
	}
	if st.Consumed != nil {
		return !right || *st.Consumed != st.Blob
	}
	return !right && st.present.Kind != fsys.KindAbsent
}

// unchanged allows for this: to replace one name of a file moves the ctime of the others.
func unchanged(was, now fsys.Info) bool {
	if was.Links > 1 && was.Mode == now.Mode {
		now.Ctime = was.Ctime
	}
	return was.Same(now)
}

// empties reports whether the plan removes all that is in a directory.
func (p *plan) empties(dir *step) bool {
	entries, err := os.ReadDir(dir.Path)
	for _, e := range entries {
		if st := p.byPath[fsys.Join(dir.Path, e.Name())]; st == nil || st.Kind != Removed {
			return false
		}
	}
	return err == nil
}

// checkPlaces makes sure that each change is allowed, and that nothing is lost by
// putting a new file in the place of one that the command may have changed where it lay.
func (p *plan) checkPlaces() error {
	const mayWrite = 2
	held, writable := sync.OnceValue(fsys.HeldFiles), map[*step]bool{}
	for _, st := range p.steps {
		if st.action == keep || st.parent == nil || st.parent.present.Kind != fsys.KindDir {
			continue
		}
		if !writable[st.parent] && !fsys.Allows(st.parent.Path, mayWrite) {
			if st.parent.opened = st.parent.mayOpen(); !st.parent.opened {
				return &ConflictError{st.parent.Path, errReadOnly}
			}
		}
		writable[st.parent] = true
		switch now, dir := &st.present, &st.parent.present; {
		case now.Kind != fsys.KindAbsent && !now.Ours() && !dir.Ours() && dir.Mode&fs.ModeSticky != 0 && (st.Traced || os.Geteuid() != 0):
			return &ConflictError{st.Path, errNotOurs}
		case now.Kind != fsys.KindFile || st.Kind != entry.Regular || st.Disposable:
		case held()[now.ID]:
			return &ConflictError{st.Path, errHeld}
		case (st.Traced || st.InPlace) && (now.GID != groupOfNewFiles(dir) || fsys.HasAttributes(st.Path)):
			return &ConflictError{st.Path, errAttributes}
		}
	}
	return nil
}

// mayOpen reports whether a directory is read-only by the command's own doing.
func (st *step) mayOpen() bool {
	return st.File != implied && st.present.Ours() && st.present.Mode&ownerWrite == 0 &&
		(st.Disposable || st.ModeSeen || !st.Traced && st.Mode&ownerWrite == 0 && !st.ModeKept)
}

func groupOfNewFiles(dir *fsys.Info) uint32 {
	if dir.Mode&fs.ModeSetgid != 0 {
		return dir.GID
	}
	return uint32(os.Getegid())
}
