package trace

import (
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Version numbers both the encoding of a Set and the rules by which one is made. It is in the key of a traced call.
type Version uint64

// The versions.
const (
	version1 Version = 1 + iota // It has no variables, and its outputs have neither TimeOf nor Amended.
	version2                    // It has no observations.
	Current
)

// MaxPaths is the most paths that a run may touch.
const MaxPaths = entry.MaxFiles

// Encode returns the set as it is stored.
func (s *Set) Encode() []byte {
	var w wire.Writer
	s.encode(&w)
	return w.Buf
}

// Key returns the key of the set's entry. It is made from base, which is the call's key, and from all that the run
// relied on.
func (s *Set) Key(base digest.Key) digest.Key {
	files := s.KeyOfFiles(base)
	if s.Version == version1 {
		return files
	}
	var w wire.Writer
	w.Uint(uint64(s.Version))
	w.Digest(files)
	s.Variables.EncodeForKey(&w)
	if s.Version > version2 {
		encodeObservations(&w, s.Observations)
	}
	return digest.Key(digest.Of(w.Buf))
}

// KeyOfFiles is like Key, but without the variables and observations. It leaves out scratch files, whose names are
// often random.
func (s *Set) KeyOfFiles(base digest.Key) digest.Key {
	const usualInput = 96
	w := wire.Writer{Buf: make([]byte, 0, usualInput*len(s.Inputs))}
	w.Text("cachier traced entry")
	w.Digest(base)
	w.Bool(s.pinned)
	if s.pinned {
		w.Text(s.Root)
	}
	for i := range s.Inputs {
		if in := &s.Inputs[i]; !in.Scratch() {
			in.encode(&w)
		}
	}
	return digest.Key(digest.Of(w.Buf))
}

// Decode reads a set, which may come from an untrusted source. An error means that the bytes are malformed, are of an
// unknown version, or have a path or a mode that no run could have recorded.
func Decode(p []byte) (*Set, error) {
	r, s := wire.NewReader(p), new(Set)
	s.decode(r)
	if r.Err() != nil {
		return nil, fmt.Errorf("reading a trace: %w", r.Err())
	}
	return s, s.check()
}

func (s *Set) encode(w *wire.Writer) {
	w.Uint(uint64(s.Version))
	if s.Version <= version2 {
		w.Text(s.Root)
		w.Bool(s.pinned)
	} else {
		s.Places.Encode(w)
	}
	w.Count(len(s.Inputs))
	for i := range s.Inputs {
		s.Inputs[i].encode(w)
	}
	w.Count(len(s.Outputs))
	for i := range s.Outputs {
		s.Outputs[i].encode(w)
	}
	if s.Version == version1 {
		return
	}
	for i := range s.Outputs {
		w.Text(s.Outputs[i].TimeOf)
		w.Bool(s.Outputs[i].Amended)
		if s.Version > version2 {
			w.Bool(s.Outputs[i].Edited)
			w.Bool(s.Outputs[i].Disposable)
			w.Uint(uint64(s.Outputs[i].Dependencies))
		}
	}
	s.Variables.Encode(w)
	if s.Version > version2 {
		encodeObservations(w, s.Observations)
		w.Bool(s.Diagnostics)
	}
}

// decodeHead reads as far as the inputs, and returns their number.
func (s *Set) decodeHead(r *wire.Reader) int {
	s.Version = Version(r.Uint())
	switch s.Version {
	case version1, version2:
		s.Root, s.pinned = r.Text(), r.Bool()
	case Current:
		s.Places = places.Decode(r)
	default:
		r.Fail()
	}
	return r.Count(MaxPaths, 8)
}

// findInput returns an encoded set's input at the path p. It doesn't check the set.
func findInput(encoded []byte, p string) (Input, bool) {
	r := wire.NewReader(encoded)
	for range new(Set).decodeHead(r) {
		var in Input
		in.decode(r)
		if in.Path == p {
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
	s.Outputs = make([]Output, r.Count(MaxPaths, 7))
	for i := range s.Outputs {
		s.Outputs[i].decode(r)
	}
	if s.Version == version1 {
		return
	}
	for i := range s.Outputs {
		out := &s.Outputs[i]
		out.TimeOf, out.Amended = r.Text(), r.Bool()
		if s.Version > version2 {
			out.Edited, out.Disposable, out.Dependencies = r.Bool(), r.Bool(), tools.Layout(r.Uint())
		}
	}
	s.Variables.Decode(r)
	if s.Version > version2 {
		s.Observations, s.Diagnostics = decodeObservations(r), r.Bool()
	}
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
	if in.Facets.Has(FacetContent | FacetWords) {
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
	if in.Facets.Has(FacetExtensions) {
		w.Texts(in.Extensions)
	}
	if in.Facets.Has(FacetIdentity) {
		in.Identity.Encode(w)
	}
}

func (in *Input) decode(r *wire.Reader) {
	in.Path, in.Facets, in.Kind = r.Text(), Facet(r.Uint()), takeKind(r, Denied)
	in.Mode, in.Size, in.Mtime, in.Links = uint32(r.Uint()), r.Int(), r.Int(), r.Uint()
	in.Asked, in.Granted, in.Rank, in.Target = Permission(r.Uint()), Permission(r.Uint()), r.Uint(), r.Text()
	if in.Facets.Has(FacetContent | FacetWords) {
		in.Digest = r.Digest()
	}
	if in.Facets.Has(FacetListing) {
		in.Names = make([]Name, r.Count(MaxPaths, 3))
		for i := range in.Names {
			in.Names[i] = Name{r.Text(), takeKind(r, Special)}
		}
		in.Skip = r.Texts(MaxPaths)
	}
	if in.Facets.Has(FacetExtensions) {
		in.Extensions = r.Texts(MaxPaths)
	}
	if in.Facets.Has(FacetIdentity) {
		in.Identity = DecodeIdentity(r)
	}
}

func (out *Output) encode(w *wire.Writer) {
	w.Text(out.Path)
	w.Uint(uint64(out.Kind))
	w.Uint(uint64(out.Mode))
	w.Text(out.Target)
	w.Text(out.SameAs)
	w.Bool(out.Dated)
	if out.Dated {
		w.Int(out.Mtime)
	}
	if out.HasBlob() {
		w.Digest(out.Digest)
		w.Int(out.Size)
	}
}

func (out *Output) decode(r *wire.Reader) {
	out.Path, out.Kind, out.Mode = r.Text(), takeKind(r, Symlink), uint32(r.Uint())
	out.Target, out.SameAs = r.Text(), r.Text()
	out.Dated = r.Bool()
	if out.Dated {
		out.Mtime = r.Int()
	}
	if out.HasBlob() {
		out.Digest, out.Size = r.Digest(), r.Int()
	}
}

// takeKind reads a Kind, and fails r if it is greater than last.
func takeKind(r *wire.Reader, last Kind) Kind {
	kind := r.Uint()
	if kind > uint64(last) {
		r.Fail()
		return Absent
	}
	return Kind(kind)
}

// check returns an error if a decoded set has a path, mode, size or link that no run could have recorded.
func (s *Set) check() error {
	if !isPlain(s.Root) || !path.IsAbs(s.Root) {
		return errors.New("the trace has no root")
	}
	if s.Home != "" && (!isPlain(s.Home) || !path.IsAbs(s.Home)) {
		return errors.New("the trace's home is not a plain absolute path")
	}
	for i := range s.Inputs {
		if p := s.Inputs[i].Path; !isPlain(p) {
			return fmt.Errorf("the trace names %.200q, which is not a plain path", p)
		}
	}
	for _, out := range s.Outputs {
		allowed := uint32(PermBits)
		if out.Kind == Dir {
			allowed = DirModeBits
		}
		switch {
		case !isPlain(out.Path) || out.SameAs != "" && (out.Kind != File || !isPlain(out.SameAs)) || out.TimeOf != "" && !isPlain(out.TimeOf):
			return fmt.Errorf("the trace writes %.200q, which is not a plain path or refers to a path that is not plain", out.Path)
		case out.Mode&^allowed != 0 || out.Size < 0 || (out.Kind == Symlink) != isText(out.Target):
			return fmt.Errorf("the trace gives %q an impossible mode, size or target", out.Path)
		}
	}
	return nil
}

func isText(s string) bool { return s != "" && len(s) <= entry.MaxPath && strings.IndexByte(s, 0) < 0 }

// isPlain reports whether p is a clean path that does not climb out with "..".
func isPlain(p string) bool {
	p = places.Unescaped(p)
	if !isText(p) {
		return false
	}
	// Few paths have what Clean could change, and looking for that is many times quicker.
	doubtful := p[0] == '.' || p[len(p)-1] == '/' || strings.Contains(p, "/.") || strings.Contains(p, "//")
	return !doubtful || path.Clean(p) == p && !fsys.IsWithin(p, "..")
}
