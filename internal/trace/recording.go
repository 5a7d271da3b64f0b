package trace

import (
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/parallel"
)

// Recording is a Set that still lacks most of its digests.
type Recording struct {
	set             Set
	inputs, outputs []lastSeen // beside the set's
}

// lastSeen is a file as it was when the run ended.
type lastSeen struct {
	stamp  fsys.Stamp
	gone   bool // the input's content was lost to the run
	hashed bool // its digest was taken during the run
}

// OutputSize returns the bytes that the run left in files. A nil Recording has none.
func (r *Recording) OutputSize() (size int64) {
	if r == nil {
		return 0
	}
	for i := range r.set.Outputs {
		if r.set.Outputs[i].hasBlob() {
			size += r.outputs[i].stamp.Size
		}
	}
	return size
}

// HasOutputs reports whether the run changed anything.
func (r *Recording) HasOutputs() bool { return r != nil && len(r.set.Outputs) > 0 }

// PinIfNamed ties the run to its root if one of texts, which are in the call's
// key as they stand, spells that out: no other checkout is meant by it.
func (r *Recording) PinIfNamed(texts []string) {
	named := func(text string) bool { return strings.Contains(text, r.set.Root) }
	r.set.Pinned = r.set.Pinned || slices.ContainsFunc(texts, named)
}

// Complete takes the inputs' digests, and has put store each file that the run
// wrote. It fails if one of them has changed since the run.
func (r *Recording) Complete(t *Tree, put func(path string) (entry.Blob, error)) (*Set, error) {
	var files []memo.File
	var places []int
	for i, in := range r.set.Inputs {
		if in.Facets.Has(FacetContent) && !r.inputs[i].gone {
			files = append(files, memo.File{Path: absolute(t.Root, in.Path), Stamp: r.inputs[i].stamp})
			places = append(places, i)
		}
	}
	if err := t.sum("inputs", files); err != nil {
		return nil, &UnaccountedError{Reason: err.Error()}
	}
	for j, f := range files {
		in := &r.set.Inputs[places[j]]
		if r.inputs[places[j]].hashed && in.Digest != f.Digest || !f.Settled && !unchanged(f.Path, f.Stamp) {
			return nil, &UnaccountedError{Reason: "something else changed " + t.show(f.Path) + " while it ran"}
		}
		in.Digest = f.Digest
	}
	err := parallel.Each(len(r.set.Outputs), t.Hasher.Workers, func(i int) error {
		out := &r.set.Outputs[i]
		if !out.hasBlob() {
			return nil
		}
		path := absolute(t.Root, out.Path)
		blob, err := put(path)
		if err == nil && !unchanged(path, r.outputs[i].stamp) {
			err = &UnaccountedError{Reason: "something else changed " + t.show(path) + " after it ran"}
		}
		out.Digest, out.Size = blob.Digest, blob.Size
		return err
	})
	return &r.set, err
}

func unchanged(path string, stamp fsys.Stamp) bool {
	now, err := fsys.Look(path)
	return err == nil && now.Stamp == stamp
}

func hashFile(path string, stamp fsys.Stamp) (digest.Digest, error) {
	f, err := memo.Hasher{}.SumOne(path, stamp)
	return f.Digest, err
}

func (out *Output) hasBlob() bool { return out.Kind == File && out.SameAs == "" }

func (out *Output) blob() entry.Blob { return entry.Blob{Digest: out.Digest, Size: out.Size} }

// Blobs returns the content of the set's outputs.
func (s *Set) Blobs() []entry.Blob {
	var blobs []entry.Blob
	for i := range s.Outputs {
		if out := &s.Outputs[i]; out.hasBlob() {
			blobs = append(blobs, out.blob())
		}
	}
	return blobs
}
