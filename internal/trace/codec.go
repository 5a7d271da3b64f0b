package trace

import (
	"errors"
	"fmt"
	"math"
	"path"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Version is the version of a Set's encoding and of the rules that make one. It
// belongs in the key of a traced call.
const Version = 2

// firstVersion had no variables, and outputs had neither TimeOf nor Amended.
const firstVersion = 1

const maxPaths = entry.MaxFiles

// Encode returns the set as it is stored.
func (s *Set) Encode() []byte {
	var w wire.Writer
	s.encode(&w)
	return w.Buf
}

// Key names the run that the call base makes on these inputs. Scratch files are
// left out, since their names are often random.
func (s *Set) Key(base digest.Key) digest.Key {
	files := s.keyOfFiles(base)
	if s.Outdated {
		return files
	}
	var w wire.Writer
	w.Uint(Version)
	w.Digest(files)
	s.Variables.encode(&w, false)
	return digest.Key(digest.Of(w.Buf))
}

func (s *Set) keyOfFiles(base digest.Key) digest.Key {
	const usualInput = 96
	w := wire.Writer{Buf: make([]byte, 0, usualInput*len(s.Inputs))}
	w.Text("cachier traced entry")
	w.Digest(base)
	if w.Bool(s.Pinned); s.Pinned {
		w.Text(s.Root)
	}
	for i := range s.Inputs {
		if in := &s.Inputs[i]; !in.Scratch() {
			in.encode(&w)
		}
	}
	return digest.Key(digest.Of(w.Buf))
}

// Decode reads a set from anywhere, and checks its form and its paths.
func Decode(p []byte) (*Set, error) {
	r, s := wire.NewReader(p), new(Set)
	if s.decode(r); r.Err() != nil {
		return nil, fmt.Errorf("reading a trace: %w", r.Err())
	}
	return s, s.check()
}

func (s *Set) encode(w *wire.Writer) {
	if s.Outdated {
		w.Uint(firstVersion)
	} else {
		w.Uint(Version)
	}
	w.Text(s.Root)
	w.Bool(s.Pinned)
	w.Count(len(s.Inputs))
	for i := range s.Inputs {
		s.Inputs[i].encode(w)
	}
	w.Count(len(s.Outputs))
	for i := range s.Outputs {
		s.Outputs[i].encode(w)
	}
	if s.Outdated {
		return
	}
	for i := range s.Outputs {
		w.Text(s.Outputs[i].TimeOf)
		w.Bool(s.Outputs[i].Amended)
	}
	s.Variables.encode(w, true)
}

// decodeHead reads as far as the inputs, and returns their number.
func (s *Set) decodeHead(r *wire.Reader) int {
	version := r.Uint()
	if s.Outdated = version == firstVersion; !s.Outdated && version != Version {
		r.Fail()
	}
	s.Root, s.Pinned = r.Text(), r.Bool()
	return r.Count(maxPaths, 8)
}

// findInput returns an encoded set's input at the path p. It doesn't check the set.
func findInput(encoded []byte, p string) (Input, bool) {
	r := wire.NewReader(encoded)
	for range new(Set).decodeHead(r) {
		var in Input
		if in.decode(r); in.Path == p {
			return in, true
		}
	}
	return Input{}, false
}

func (s *Set) decode(r *wire.Reader) {
	s.Inputs = make([]Input, s.decodeHead(r))
	for i := range s.Inputs {
		s.Inputs[i].decode(r)
	}
	s.Outputs = make([]Output, r.Count(maxPaths, 7))
	for i := range s.Outputs {
		s.Outputs[i].decode(r)
	}
	if s.Outdated {
		return
	}
	for i := range s.Outputs {
		s.Outputs[i].TimeOf, s.Outputs[i].Amended = r.Text(), r.Bool()
	}
	s.Variables.decode(r)
}

func (in *Input) encode(w *wire.Writer) {
	w.Text(in.Path)
	w.Uint(uint64(in.Facets))
	w.Uint(uint64(in.Kind))
	w.Uint(uint64(in.Mode))
	w.Int(in.Size)
	w.Int(in.Mtime)
	w.Uint(in.Links)
	w.Uint(uint64(in.Asked))
	w.Uint(uint64(in.Granted))
	w.Uint(in.Rank)
	w.Text(in.Target)
	if in.Facets.Has(FacetContent) {
		w.Digest(in.Digest)
	}
	if in.Facets.Has(FacetListing) {
		w.Count(len(in.Names))
		for _, n := range in.Names {
			w.Text(n.Name)
			w.Uint(uint64(n.Kind))
		}
		w.Texts(in.Skip)
	}
	if in.Facets.Has(facetExtensions) {
		w.Texts(in.Extensions)
	}
	if in.Facets.Has(facetIdentity) {
		in.identity.encode(w)
	}
}

func (in *Input) decode(r *wire.Reader) {
	in.Path, in.Facets, in.Kind = r.Text(), Facet(r.Uint()), takeKind(r, Denied)
	in.Mode, in.Size, in.Mtime, in.Links = uint32(r.Uint()), r.Int(), r.Int(), r.Uint()
	in.Asked, in.Granted, in.Rank, in.Target = Permission(r.Uint()), Permission(r.Uint()), r.Uint(), r.Text()
	if in.Facets.Has(FacetContent) {
		in.Digest = r.Digest()
	}
	if in.Facets.Has(FacetListing) {
		in.Names = make([]Name, r.Count(maxPaths, 3))
		for i := range in.Names {
			in.Names[i] = Name{r.Text(), takeKind(r, Special)}
		}
		in.Skip = r.Texts(maxPaths)
	}
	if in.Facets.Has(facetExtensions) {
		in.Extensions = r.Texts(maxPaths)
	}
	if in.Facets.Has(facetIdentity) {
		in.identity = decodeIdentity(r)
	}
}

func (out *Output) encode(w *wire.Writer) {
	w.Text(out.Path)
	w.Uint(uint64(out.Kind))
	w.Uint(uint64(out.Mode))
	w.Text(out.Target)
	w.Text(out.SameAs)
	if w.Bool(out.Dated); out.Dated {
		w.Int(out.Mtime)
	}
	if out.hasBlob() {
		w.Digest(out.Digest)
		w.Int(out.Size)
	}
}

func (out *Output) decode(r *wire.Reader) {
	out.Path, out.Kind, out.Mode = r.Text(), takeKind(r, Symlink), uint32(r.Uint())
	out.Target, out.SameAs = r.Text(), r.Text()
	if out.Dated = r.Bool(); out.Dated {
		out.Mtime = r.Int()
	}
	if out.hasBlob() {
		out.Digest, out.Size = r.Digest(), r.Int()
	}
}

func takeKind(r *wire.Reader, last Kind) Kind {
	kind := r.Uint()
	if kind > uint64(last) {
		r.Fail()
		return Absent
	}
	return Kind(kind)
}

func (s *Set) check() error {
	if !isPlain(s.Root) || !path.IsAbs(s.Root) {
		return errors.New("the trace has no root")
	}
	for i := range s.Inputs {
		if p := s.Inputs[i].Path; !isPlain(p) {
			return fmt.Errorf("the trace names %.200q, which is not a plain path", p)
		}
	}
	for _, out := range s.Outputs {
		allowed := uint32(permBits)
		if out.Kind == Dir {
			allowed = dirModeBits
		}
		switch {
		case !isPlain(out.Path) || out.SameAs != "" && (out.Kind != File || !isPlain(out.SameAs)) || out.TimeOf != "" && !isPlain(out.TimeOf):
			return fmt.Errorf("the trace writes %.200q, which is not a plain path or links to none", out.Path)
		case out.Mode&^allowed != 0 || out.Size < 0 || (out.Kind == Symlink) != isText(out.Target):
			return fmt.Errorf("the trace gives %q an impossible mode, size or target", out.Path)
		}
	}
	return nil
}

func isText(s string) bool { return s != "" && len(s) <= entry.MaxPath && strings.IndexByte(s, 0) < 0 }

func isPlain(p string) bool {
	if !isText(p) {
		return false
	}
	// Few paths have what Clean could change, and looking for that is many times quicker.
	doubtful := p[0] == '.' || p[len(p)-1] == '/' || strings.Contains(p, "/.") || strings.Contains(p, "//")
	return !doubtful || path.Clean(p) == p && !within(p, "..")
}

// The rest passes only between cachier and its tracer, which are the same program.

// EncodeReport returns the results of Recorder.Finish for DecodeReport.
func EncodeReport(rec *Recording, refusal *UnaccountedError) []byte {
	var w wire.Writer
	if w.Bool(refusal != nil); refusal != nil {
		w.Text(refusal.Reason)
		w.Bool(refusal.Disturbed)
		w.Text(refusal.Cure)
		return w.Buf
	}
	rec.set.encode(&w)
	for _, list := range [][]lastSeen{rec.inputs, rec.outputs} {
		for _, seen := range list {
			encodeStamp(&w, seen.stamp)
			w.Bool(seen.gone)
			w.Bool(seen.hashed)
			w.Uint(uint64(seen.ifCompared.facets))
			w.Int(seen.ifCompared.size)
			w.Int(seen.ifCompared.mtime)
			w.Uint(seen.ifCompared.rank)
			seen.ifCompared.identity.encode(&w)
		}
	}
	w.Count(len(rec.sources))
	for _, s := range rec.sources {
		w.Text(s.path)
		encodeStamp(&w, s.stamp)
		w.Uint(uint64(s.expands))
	}
	rec.evidence.encode(&w)
	w.Text(rec.evidence.asked)
	w.Bool(rec.sought)
	return w.Buf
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

// DecodeReport reads what EncodeReport wrote.
func DecodeReport(p []byte) (*Recording, *UnaccountedError) {
	r, rec := wire.NewReader(p), new(Recording)
	if r.Bool() {
		return nil, &UnaccountedError{Reason: r.Text(), Disturbed: r.Bool(), Cure: r.Text()}
	}
	rec.set.decode(r)
	rec.inputs, rec.outputs = make([]lastSeen, len(rec.set.Inputs)), make([]lastSeen, len(rec.set.Outputs))
	for _, list := range [][]lastSeen{rec.inputs, rec.outputs} {
		for i := range list {
			list[i] = lastSeen{decodeStamp(r), r.Bool(), r.Bool(), age{Facet(r.Uint()), r.Int(), r.Int(), r.Uint(), decodeIdentity(r)}}
		}
	}
	for range r.Count(math.MaxInt, 8) {
		rec.sources = append(rec.sources, source{r.Text(), decodeStamp(r), mark(r.Uint())})
	}
	rec.evidence.decode(r)
	rec.evidence.asked, rec.sought = r.Text(), r.Bool()
	if err := errors.Join(r.Err(), rec.set.check()); err != nil {
		return nil, &UnaccountedError{Reason: "the tracer's report can't be used: " + err.Error()}
	}
	return rec, nil
}
