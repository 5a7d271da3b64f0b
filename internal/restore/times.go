package restore

import (
	"slices"
	"sync"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
)

// A sharedTime gives the same mtime to all the declared outputs that a hit touches, so that make
// finds none of them older than another.
type sharedTime struct {
	first sync.Once
	// now is the shared mtime. It comes from the filesystem's clock and not from ours,
	// because that clock also gives the user's next edit its time.
	now int64
	// touchKept says that outputs that are already correct get the shared mtime too.
	touchKept bool
}

// touch gives path the shared mtime. The first path is given the current time, which becomes the
// shared mtime.
func (s *sharedTime) touch(path string) (err error) {
	done := false
	s.first.Do(func() {
		done, err = true, fsys.Touch(path)
		if err == nil {
			info, _ := fsys.Lstat(path)
			s.now = info.Mtime
		}
	})
	if done {
		return err
	}
	if s.now != 0 {
		if err := fsys.SetTime(path, s.now); err == nil {
			return nil
		}
	}
	return fsys.Touch(path) // only the owner may set a chosen time, but any writer may touch
}

// keptLookStale reports whether make could find the outputs that are already correct out of date.
// In a call with inputs, it could if the hit writes any declared file, or if a kept file is older
// than the newest input.
func (p *plan) keptLookStale() bool {
	return p.NewestInput != 0 && slices.ContainsFunc(p.ops, func(op *pathOp) bool {
		return op.hasBlob() && !op.Traced && (op.action == create || op.present.Mtime < p.NewestInput)
	})
}

// needsTouch reports whether a declared path gets the current time even if it is already correct.
func (p *plan) needsTouch(op *pathOp) bool {
	return op.Named || p.touchKept && !op.Untouched && !op.Traced && (op.Kind == entry.Regular || op.Kind == entry.Directory)
}

// setTime gives path the mtime that op's target calls for. path is the output or its staged copy.
func (p *plan) setTime(op *pathOp, path string) error {
	switch {
	case op.Mtime != nil:
		return fsys.SetTime(path, *op.Mtime)
	case op.Traced:
		return fsys.Touch(path)
	}
	err := p.touch(path)
	// A failure counts only for a named path that the run is known to have written. This user
	// may have no right to set the time of any other path.
	if op.Named && !op.Untouched && !op.ModeKept {
		return err
	}
	return nil
}
