package trace

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"sync"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/memo"
)

// Blobs is the content store, as a replay needs it.
type Blobs interface {
	// Holds reports whether the store has these bytes, undamaged.
	Holds(entry.Blob) bool
	// CopyOut makes a new file at path, and fails unless it has the blob's digest.
	CopyOut(b entry.Blob, path string, mode fs.FileMode) error
	// TempPath returns an unused name in dir, which is swept up if this process dies.
	TempPath(dir string) string
}

// ObstacleError is something among the present files that only the command may deal with.
type ObstacleError struct{ Path, Why string }

func (o *ObstacleError) Error() string { return fmt.Sprintf("%q %s", o.Path, o.Why) }

// Replay is a set's outputs, found fit to be put in place.
type Replay struct {
	tree   *Tree
	blobs  Blobs
	steps  []*step
	byPath map[string]*step
	spent  bool // a consumed file has been replaced
}

// step is one output, and what is in its place.
type step struct {
	*Output
	path     string
	present  state
	children []*step // what must go before a directory can
	keep     bool    // the file is right already
	linkTo   string  // for a hard link
	staged   string  // a temporary file, until it is renamed
	consumed bool    // the run read what is there, and can't be repeated without it
	done     bool
}

// Plan checks that the outputs of a set that holds can be replayed. It changes
// nothing. A foreign set is one from a remote or an import.
func (t *Tree) Plan(s *Set, blobs Blobs, foreign bool) (*Replay, error) {
	r := &Replay{tree: t, blobs: blobs, byPath: make(map[string]*step, len(s.Outputs))}
	for i := range s.Outputs {
		if err := r.add(&s.Outputs[i], foreign); err != nil {
			return nil, err
		}
	}
	for _, st := range r.steps {
		if err := r.checkPlace(st); err != nil {
			return nil, err
		}
	}
	return r, r.checkLosses(s)
}

func (r *Replay) forbid(p, why string) error {
	return fmt.Errorf("the entry writes %s, which %s", r.tree.show(p), why)
}

func (r *Replay) obstacle(p, why string) error {
	return &ObstacleError{r.tree.name(p), why}
}

func (r *Replay) add(out *Output, foreign bool) (err error) {
	t := r.tree
	st := &step{Output: out, path: absolute(t.Root, out.Path)}
	switch {
	case foreign && !out.Confined():
		return r.forbid(st.path, "is not below the working directory or --root, and the entry is from elsewhere")
	case t.hidesAny(st.path):
		return r.forbid(st.path, "is left out of this call")
	case r.byPath[st.path] != nil:
		return r.forbid(st.path, "it names twice")
	}
	if st.present, err = t.reach(st.path); err != nil {
		return err
	}
	if out.SameAs != "" {
		st.linkTo = absolute(t.Root, out.SameAs)
		source, _ := t.reach(st.linkTo)
		if first := r.byPath[st.linkTo]; first != nil && !first.hasBlob() ||
			first == nil && (source.kind != File || t.hidesAny(st.linkTo)) {
			return r.forbid(st.path, "is a hard link to no file")
		}
	}
	r.steps, r.byPath[st.path] = append(r.steps, st), st
	return nil
}

// reach is look, except that nothing lies beyond a symlink.
func (t *Tree) reach(p string) (state, error) {
	if parent := path.Dir(p); !within(t.Root, parent) {
		if above, err := t.reach(parent); err != nil || above.kind != Dir {
			return state{}, err
		}
	}
	return t.look(p)
}

// checkPlace makes sure that st can take its place, and touches nothing else by it.
func (r *Replay) checkPlace(st *step) error {
	dir := path.Dir(st.path)
	above, err := r.tree.reach(dir)
	if err != nil {
		return err
	}
	parent := r.byPath[dir]
	switch {
	case st.present.kind == Special || st.present.kind == Denied:
		return r.obstacle(st.path, "is "+st.present.kind.phrase())
	case st.Kind == Absent && st.present.kind == Absent:
		return nil
	case st.Kind == Absent && parent != nil:
		parent.children = append(parent.children, st)
	case parent != nil && parent.Kind != Dir:
		return r.forbid(st.path, "is below something that it doesn't make a directory")
	case parent == nil && above.kind != Dir:
		return r.obstacle(dir, "is not a directory")
	}
	if st.Kind == Dir && st.present.kind == Dir {
		return nil
	}
	if above.kind == Dir && granted(dir, mayWrite) == 0 {
		return r.obstacle(dir, "is not writable")
	}
	if st.present.kind != Absent && !st.present.ours && !above.ours && above.mode&stickyBit != 0 {
		return r.obstacle(st.path, "belongs to another user")
	}
	if st.present.kind == Dir {
		return r.checkEmptied(st.path)
	}
	return nil
}

func (r *Replay) checkEmptied(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		if p := join(dir, e.Name()); r.byPath[p] == nil {
			return r.obstacle(p, "is in a directory that would be removed")
		}
	}
	return err
}

// checkLosses makes sure that no bytes are destroyed that exist nowhere else,
// unless the command read those very bytes and then destroyed them itself.
func (r *Replay) checkLosses(s *Set) error {
	var files []memo.File
	for _, st := range r.steps {
		if st.present.kind == File {
			files = append(files, memo.File{Path: st.path, Stamp: st.present.Stamp})
		}
	}
	if len(files) == 0 {
		return nil
	}
	if err := r.tree.sum("outputs", files); err != nil {
		return err
	}
	consumed := map[string]entry.Blob{}
	for i := range s.Inputs {
		if in := &s.Inputs[i]; in.Facets.Has(FacetContent) {
			consumed[in.Path] = entry.Blob{Digest: in.Digest, Size: in.Size}
		}
	}
	for _, f := range files {
		st, present := r.byPath[f.Path], entry.Blob{Digest: f.Digest, Size: f.Stamp.Size}
		_, st.consumed = consumed[st.Path]
		right := st.hasBlob() && st.blob() == present
		st.keep = right && st.present.mode == st.Mode && st.present.ownLinks() == 1
		if !right && present.Size > 0 && consumed[st.Path] != present && !r.blobs.Holds(present) {
			return r.obstacle(st.path, "has content that the cache doesn't hold")
		}
	}
	return r.checkReplaced()
}

// checkReplaced makes sure that nothing is lost by putting a new file in the
// place of one that the command may have changed where it lay.
func (r *Replay) checkReplaced() error {
	held := sync.OnceValue(heldFiles)
	for _, st := range r.steps {
		if st.present.kind != File || st.Kind != File || st.keep {
			continue
		}
		dir, err := r.tree.look(path.Dir(st.path))
		switch {
		case err != nil:
			return err
		case held()[st.present.ID]:
			return r.obstacle(st.path, "is held open by the caller")
		case st.present.gid != dir.groupOfNewFiles() || hasAttributes(st.path):
			return r.obstacle(st.path, "has a group or attributes that a new file would lack")
		}
	}
	return nil
}
