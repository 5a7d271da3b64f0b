package record

import (
	"math"
	"slices"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/evidence"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Recording is what a Recorder saw of a run that has ended. It is a trace.Set that still lacks most of its digests, and
// the evidence in the files' contents. The tracer's process makes it, and cachier's process turns it into a Set with Finish.
type Recording struct {
	set trace.Set
	// inputs and outputs are parallel to set.Inputs and set.Outputs.
	inputs, outputs []lastSeen
	sources         []source
	evidence        evidence.Collector
	// partialListing says that the run listed a directory whose listing is not an input, because the program is known
	// to seek only a few names there.
	partialListing bool
	compiles
}

// lastSeen is a file as it was when the run ended.
type lastSeen struct {
	stamp  fsys.Stamp
	gone   bool // The run replaced or removed the content that it had read.
	hashed bool // The digest was taken during the run.
	// ifCompared replaces an input's age if a script turns out to compare files.
	ifCompared age
}

// OutputSize returns the total size of the files that Finish would store. It is zero for a nil Recording.
func (r *Recording) OutputSize() (size int64) {
	if r == nil {
		return 0
	}
	for i := range r.set.Outputs {
		if r.set.Outputs[i].HasBlob() {
			size += r.outputs[i].stamp.Size
		}
	}
	return size
}

// HasOutputs reports whether the run changed any path. It is false for a nil Recording.
func (r *Recording) HasOutputs() bool { return r != nil && len(r.set.Outputs) > 0 }

// EncodeReport encodes the results of Recorder.Stop for DecodeReport. The bytes pass only between cachier and its
// tracer, which are the same program, so the encoding has no version.
func EncodeReport(rec *Recording, refusal *RefusalError) []byte {
	var w wire.Writer
	w.Bool(refusal != nil)
	if refusal != nil {
		w.Text(refusal.Reason)
		w.Bool(refusal.Disturbed)
		w.Bool(refusal.LostPrivileges)
		w.Bool(refusal.IsDriver)
		w.Bool(refusal.NeedsAgeLimit)
		w.Text(refusal.Cure)
		return w.Buf
	}
	w.Bytes(rec.set.Encode())
	for _, seen := range slices.Concat(rec.inputs, rec.outputs) {
		encodeStamp(&w, seen.stamp)
		w.Bool(seen.gone)
		w.Bool(seen.hashed)
		w.Uint(uint64(seen.ifCompared.facets))
		w.Int(seen.ifCompared.size)
		w.Int(seen.ifCompared.mtime)
		w.Uint(seen.ifCompared.rank)
		seen.ifCompared.identity.Encode(&w)
	}
	w.Count(len(rec.sources))
	for _, s := range rec.sources {
		w.Text(s.path)
		encodeStamp(&w, s.stamp)
		w.Uint(uint64(s.expands))
		w.Bool(s.isInput)
	}
	rec.evidence.Encode(&w)
	w.Bool(rec.partialListing)
	w.Uint(uint64(rec.unmapped))
	w.Texts(rec.renamed)
	return w.Buf
}

// DecodeReport returns the recording or the refusal that EncodeReport wrote. A malformed report gives a refusal.
func DecodeReport(p []byte) (*Recording, *RefusalError) {
	unusable := func(err error) *RefusalError {
		return &RefusalError{Reason: "the tracer's report can't be used: " + err.Error()}
	}
	r := wire.NewReader(p)
	if r.Bool() {
		return nil, &RefusalError{Reason: r.Text(), Disturbed: r.Bool(), LostPrivileges: r.Bool(), IsDriver: r.Bool(), NeedsAgeLimit: r.Bool(), Cure: r.Text()}
	}
	set, err := trace.Decode(r.Bytes())
	if err != nil {
		return nil, unusable(err)
	}
	rec := &Recording{set: *set, inputs: make([]lastSeen, len(set.Inputs)), outputs: make([]lastSeen, len(set.Outputs))}
	for _, list := range [][]lastSeen{rec.inputs, rec.outputs} {
		for i := range list {
			list[i] = lastSeen{decodeStamp(r), r.Bool(), r.Bool(), age{trace.Facet(r.Uint()), r.Int(), r.Int(), r.Uint(), trace.DecodeIdentity(r)}}
		}
	}
	for range r.Count(math.MaxInt, 8) {
		rec.sources = append(rec.sources, source{r.Text(), decodeStamp(r), evidence.Mark(r.Uint()), r.Bool()})
	}
	rec.evidence.Decode(r)
	rec.partialListing, rec.unmapped, rec.renamed = r.Bool(), places.Set(r.Uint()), r.Texts(math.MaxInt)
	if r.Err() != nil {
		return nil, unusable(r.Err())
	}
	return rec, nil
}

func encodeStamp(w *wire.Writer, s fsys.Stamp) {
	w.Uint(s.Dev)
	w.Uint(s.Ino)
	w.Int(s.Size)
	w.Int(s.Mtime)
	w.Int(s.Ctime)
}

func decodeStamp(r *wire.Reader) fsys.Stamp {
	return fsys.Stamp{ID: fsys.ID{Dev: r.Uint(), Ino: r.Uint()}, Size: r.Int(), Mtime: r.Int(), Ctime: r.Int()}
}
