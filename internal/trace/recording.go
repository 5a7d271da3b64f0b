package trace

import (
	"io"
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
	sources         []source
	evidence        evidence
	sought          bool // of some listing, only the names that were sought count
}

// lastSeen is a file as it was when the run ended.
type lastSeen struct {
	stamp  fsys.Stamp
	gone   bool // the input's content was lost to the run
	hashed bool // its digest was taken during the run
	// ifCompared replaces an input's age if a script turns out to compare files.
	ifCompared age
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

// RefuseFailure says why the run can't be stored if it failed: it may have sought a name that it didn't find.
func (r *Recording) RefuseFailure() *UnaccountedError {
	if !r.sought {
		return nil
	}
	return &UnaccountedError{Reason: "it failed, perhaps for want of a file that it sought in a directory's listing"}
}

// PinIfNamed ties the run to its root if one of texts, which are in the call's
// key as they stand, spells that out: no other checkout is meant by it.
func (r *Recording) PinIfNamed(texts []string) {
	named := func(text string) bool { return strings.Contains(text, r.set.Root) }
	r.set.Pinned = r.set.Pinned || slices.ContainsFunc(texts, named)
}

// Complete takes the inputs' digests, and has put store each file that the run
// wrote. It fails if one of them has changed since the run. CountVariables comes next.
func (r *Recording) Complete(t *Tree, around Surroundings, put func(path string) (entry.Blob, error)) (*Set, error) {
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
	if err := r.weigh(t, around); err != nil {
		return nil, err
	}
	inputs := make(map[string]*Input, len(r.set.Inputs))
	for i := range r.set.Inputs {
		in := &r.set.Inputs[i]
		if inputs[in.Path] = in; r.evidence.marks&markCompares != 0 {
			in.setAge(r.inputs[i].ifCompared)
		}
	}
	err := parallel.Each(len(r.set.Outputs), t.Hasher.Workers, func(i int) error {
		out := &r.set.Outputs[i]
		if !out.hasBlob() {
			return nil
		}
		path := absolute(t.Root, out.Path)
		blob, err := put(path)
		if in := inputs[out.Path]; err == nil && out.Amended {
			out.Amended = blob.Digest == in.Digest || blob.Size > in.Size && beginsWith(path, in)
		}
		if out.TimeOf != "" && inputs[out.TimeOf].Digest != blob.Digest { // written through a mapping
			out.TimeOf = ""
		}
		if err == nil && !unchanged(path, r.outputs[i].stamp) {
			err = &UnaccountedError{Reason: "something else changed " + t.show(path) + " after it ran"}
		}
		out.Digest, out.Size = blob.Digest, blob.Size
		return err
	})
	return &r.set, err
}

// beginsWith reports whether the file at path begins with an input's content.
func beginsWith(path string, in *Input) bool {
	file, _, err := fsys.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	start, _, err := digest.ReadAll(io.NewSectionReader(file, 0, in.Size))
	return err == nil && start == in.Digest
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

// Files returns the set's outputs as an entry's files, by their paths in the set. A hard link has no content.
func (s *Set) Files() (files []entry.File) {
	for i := range s.Outputs {
		out := &s.Outputs[i]
		f := entry.File{Path: out.Path, Target: out.Target}
		if out.hasBlob() {
			f.Kind, f.Blob = entry.Regular, out.blob()
		}
		files = append(files, f)
	}
	return files
}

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
