package trace

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/parallel"
)

// Needs returns the blobs that Stage will read.
func (r *Replay) Needs() (blobs []entry.Blob) {
	for _, st := range r.steps {
		if st.hasBlob() && !st.keep {
			blobs = append(blobs, st.blob())
		}
	}
	return blobs
}

// Stage writes each new file and link under a temporary name, and so checks
// every digest. No output changes until Commit. Discard must follow either way.
func (r *Replay) Stage() error {
	prefixes := map[string]string{}
	for i, st := range r.steps {
		if st.Kind != File && st.Kind != Symlink || st.keep {
			continue
		}
		dir := r.lastingDir(st.path)
		if prefixes[dir] == "" {
			prefixes[dir] = r.blobs.TempPath(dir)
		}
		st.staged = prefixes[dir] + "-" + strconv.Itoa(i)
	}
	err := parallel.Each(len(r.steps), r.tree.Hasher.Workers, func(i int) error {
		switch st := r.steps[i]; {
		case st.Kind == Symlink:
			return os.Symlink(st.Target, st.staged)
		case st.hasBlob() && !st.keep:
			return r.blobs.CopyOut(st.blob(), st.staged, fs.FileMode(st.Mode))
		}
		return nil
	})
	for _, st := range r.steps {
		if err == nil && st.linkTo != "" {
			source := st.linkTo
			if first := r.byPath[source]; first != nil {
				source = cmp.Or(first.staged, source)
			}
			err = os.Link(source, st.staged)
		}
	}
	return err
}

// lastingDir returns the nearest directory above p that exists already.
func (r *Replay) lastingDir(p string) string {
	dir := path.Dir(p)
	for r.byPath[dir] != nil && r.byPath[dir].present.kind != Dir {
		dir = path.Dir(dir)
	}
	return dir
}

// Discard removes whatever Stage made and Commit didn't use.
func (r *Replay) Discard() {
	for _, st := range r.steps {
		if st.staged != "" {
			_ = os.Remove(st.staged) // it may never have been made
			st.staged = ""
		}
	}
}

// ErrHalfDone means that a replay failed after it had replaced a file that the
// command reads. Running the command now would, say, append to that file twice.
var ErrHalfDone = errors.New("only some of the command's changes were made")

// Commit puts the outputs in place, in the order in which the run left them.
func (r *Replay) Commit() error {
	err := r.commitAll()
	if err != nil && r.spent {
		return fmt.Errorf("%w: %w", ErrHalfDone, err)
	}
	return err
}

func (r *Replay) commitAll() error {
	var dirs []*step
	for _, st := range r.steps {
		if err := r.commit(st); err != nil {
			return err
		}
		if st.Kind == Dir {
			dirs = append(dirs, st)
		}
	}
	// Only now, and from the bottom up, may directories become read-only.
	slices.SortFunc(dirs, func(a, b *step) int { return cmp.Compare(b.path, a.path) })
	for _, st := range dirs {
		if err := finishDir(st); err != nil {
			return err
		}
	}
	return nil
}

func (r *Replay) commit(st *step) error {
	if st.done {
		return nil
	}
	st.done = true
	first := st.children
	if parent := r.byPath[path.Dir(st.path)]; parent != nil && st.Kind != Absent {
		first = append(first, parent)
	}
	for _, other := range first {
		if err := r.commit(other); err != nil {
			return err
		}
	}
	err := st.put()
	r.spent = r.spent || err == nil && st.consumed && !st.keep
	return err
}

func (st *step) put() error {
	// A rename replaces a file or a link in one step. Anything else has to make way.
	if was := st.present.kind; was != Absent && (st.Kind == Absent || (was == Dir) != (st.Kind == Dir)) {
		if err := os.Remove(st.path); err != nil && !fsys.Absent(err) {
			return err
		}
	}
	switch {
	case st.keep:
		return setTime(st.path, st.Output)
	case st.staged != "":
		return st.rename()
	case st.Kind == Dir && st.present.kind != Dir:
		err := os.Mkdir(st.path, fs.FileMode(st.Mode&permBits|0o700))
		if now, _ := lstat(st.path); err != nil && now.kind != Dir { // a sibling job may make the same one
			return err
		}
	}
	return nil
}

func (st *step) rename() error {
	if st.linkTo != "" {
		// Between two names of one file a rename does nothing, so leave this to Discard.
		return os.Rename(st.staged, st.path)
	}
	err := setTime(st.staged, st.Output)
	if err == nil {
		err = os.Rename(st.staged, st.path)
	}
	if err == nil {
		st.staged = ""
	}
	return err
}

func finishDir(st *step) error {
	now, err := lstat(st.path)
	if err != nil || now.kind != Dir {
		return cmp.Or(err, error(&fs.PathError{Op: "restore", Path: st.path, Err: fs.ErrExist}))
	}
	if err := setTime(st.path, st.Output); err != nil || now.mode&dirModeBits == st.Mode {
		return err
	}
	return chmod(st.path, st.Mode|now.mode&setIDBits)
}
