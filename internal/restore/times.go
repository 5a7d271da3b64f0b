package restore

import (
	"slices"
	"sync"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
)

// dating gives a hit's declared files one time, so that make finds none older than another.
type dating struct {
	first sync.Once
	now   int64 // by the filesystem's clock, which dates the user's next edit too
	// redate says that the files that are right already get it as well.
	redate bool
}

func (d *dating) date(path string) (err error) {
	done := false
	d.first.Do(func() {
		if done, err = true, fsys.Touch(path); err == nil {
			info, _ := fsys.Lstat(path)
			d.now = info.Mtime
		}
	})
	if done || d.now != 0 && fsys.SetTime(path, d.now) == nil {
		return err
	}
	return fsys.Touch(path) // only its owner may choose a file's time
}

// outdated reports whether make could find work among the files that are right already.
func (p *plan) outdated() bool {
	return p.NewestInput != 0 && slices.ContainsFunc(p.steps, func(st *step) bool {
		return st.hasBlob() && !st.Traced && (st.action == build || st.present.Mtime < p.NewestInput)
	})
}

// isDue reports whether a declared path gets the current time even if it is right already.
func (p *plan) isDue(st *step) bool {
	return st.Named || p.redate && !st.Untouched && !st.Traced && (st.Kind == entry.Regular || st.Kind == entry.Directory)
}

func (p *plan) setTime(st *step, path string) error {
	switch {
	case st.Mtime != nil:
		return fsys.SetTime(path, *st.Mtime)
	case st.Traced:
		return fsys.Touch(path)
	}
	// What the run may not have written, we may not be allowed to date.
	if err := p.date(path); st.Named && !st.Untouched && !st.ModeKept {
		return err
	}
	return nil
}
