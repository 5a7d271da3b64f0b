package entry

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/wire"
)

// A record starts with magic and a version. Every earlier format can still be read, and a later format is written only
// for the entries that need it.
const magic = "cachier entry\n"

func (f Format) version() uint64 { return uint64(f) + 1 }

// ErrNewer means that a later release wrote the entry.
var ErrNewer = errors.New("the entry has a newer format than this cachier knows")

// Sealed is an entry as it is kept and sent.
type Sealed struct {
	// Record is all that a hit needs. It holds the digest of Parts and of every
	// blob, so a signature of Record covers the whole entry.
	Record []byte
	// Parts is what went into the key, for explaining a miss.
	Parts     []byte
	Signature []byte
}

// Pack joins the record, the parts and the signature into one byte string, for sending.
func (s Sealed) Pack() []byte {
	var w wire.Writer
	w.Bytes(s.Record)
	w.Bytes(s.Parts)
	w.Bytes(s.Signature)
	return w.Buf
}

// Unpack is the reverse of Pack.
func Unpack(p []byte) (Sealed, error) {
	r := wire.NewReader(p)
	s := Sealed{Record: r.Bytes(), Parts: r.Bytes(), Signature: r.Bytes()}
	return s, r.Err()
}

// Seal encodes e, with the parts of its key. It returns an error for an entry that Open would refuse.
func Seal(e *Entry, parts []byte) (Sealed, error) {
	if err := e.check(); err != nil {
		return Sealed{}, err
	}
	w := wire.Writer{Buf: []byte(magic)}
	w.Uint(e.Format.version())
	w.Digest(digest.Of(parts))
	e.encode(&w)
	sealed := Sealed{Record: w.Buf, Parts: parts}
	return sealed, sealed.checkSize()
}

// Open decodes an entry, which may come from an untrusted source, and checks its limits, its paths and the digest of
// its parts. The error is ErrNewer if a later release wrote the entry. The caller must check the signature, and that
// the key is the one that it asked for.
func Open(s Sealed) (*Entry, error) {
	if err := s.checkSize(); err != nil {
		return nil, err
	}
	e, parts, err := decode(s.Record)
	if err != nil {
		return nil, err
	}
	if parts != digest.Of(s.Parts) {
		return nil, errors.New("the entry's key parts don't match their digest")
	}
	return e, nil
}

// Decode is like Open, for a record without its parts.
func Decode(record []byte) (*Entry, error) {
	e, _, err := decode(record)
	return e, err
}

func decode(record []byte) (*Entry, digest.Digest, error) {
	body, ok := bytes.CutPrefix(record, []byte(magic))
	if !ok {
		return nil, digest.Digest{}, errors.New("not a cachier entry")
	}
	r := wire.NewReader(body)
	version := r.Uint()
	if version > Format3.version() {
		return nil, digest.Digest{}, ErrNewer
	}
	parts, e := r.Digest(), &Entry{Format: Format(max(version, 1) - 1)}
	e.decode(r)
	if err := r.Err(); err != nil {
		return nil, parts, fmt.Errorf("reading an entry: %w, or past its limits", err)
	}
	if err := e.check(); err != nil {
		return nil, parts, err
	}
	return e, parts, nil
}

func (e *Entry) encode(w *wire.Writer) {
	w.Digest(e.Key)
	w.Digest(e.Base)
	w.Digest(e.Family)
	putTime(w, e.Stored)
	putTime(w, e.Touched)
	w.Int(int64(e.Duration))
	w.Int(int64(e.StaleAfter))
	w.Int(int64(e.MaxAge))
	w.Bool(e.NextTime)
	w.Text(e.Name)
	w.Texts(e.Tags)
	w.Text(e.Profile)
	w.Texts(e.Command)
	w.Text(e.Dir)
	w.Int(int64(e.Exit))
	w.Bool(e.IgnoresStdin)
	w.Int(e.StdinOffset)
	w.Int(e.Streams.Stdout)
	w.Int(e.Streams.Stderr)
	w.Bytes(e.Streams.Inline)
	putBlob(w, e.Streams.Blob)
	w.Count(len(e.Outputs))
	for _, output := range e.Outputs {
		w.Text(output.Pattern)
		w.Count(len(output.Files))
		for i := range output.Files {
			output.Files[i].encode(w)
		}
	}
	w.Bytes(e.Trace)
	w.Count(len(e.TraceBlobs))
	for _, b := range e.TraceBlobs {
		putBlob(w, b)
	}
	if e.Format == Format1 {
		return
	}
	w.Text(e.Checkout.Root)
	w.Text(e.Checkout.NamedIn)
	for _, output := range e.Outputs {
		w.Texts(output.Removed)
	}
	if e.Format >= Format3 {
		w.Digest(e.Interpreters)
		encodeProof(w, e.Proof)
		w.Text(e.Checkout.Home)
	}
}

func (e *Entry) decode(r *wire.Reader) {
	e.Key, e.Base, e.Family = r.Digest(), r.Digest(), r.Digest()
	e.Stored, e.Touched = takeTime(r), takeTime(r)
	e.Duration, e.StaleAfter, e.MaxAge = time.Duration(r.Int()), time.Duration(r.Int()), time.Duration(r.Int())
	e.NextTime = r.Bool()
	e.Labels = Labels{Name: r.Text(), Tags: r.Texts(maxTags), Profile: r.Text(), Command: r.Texts(maxWords), Dir: r.Text()}
	e.Exit, e.IgnoresStdin, e.StdinOffset = int(r.Int()), r.Bool(), r.Int()
	e.Streams = Streams{Stdout: r.Int(), Stderr: r.Int(), Inline: r.Bytes(), Blob: takeBlob(r)}
	room := MaxFiles
	for range r.Count(maxWords, 2) {
		output := Output{Pattern: r.Text(), Files: make([]File, r.Count(room, 3))}
		room -= len(output.Files)
		for i := range output.Files {
			output.Files[i].decode(r)
		}
		e.Outputs = append(e.Outputs, output)
	}
	e.Trace = r.Bytes()
	for range r.Count(MaxFiles, digest.Size) {
		e.TraceBlobs = append(e.TraceBlobs, takeBlob(r))
	}
	if e.Format == Format1 {
		return
	}
	e.Checkout = Checkout{Root: r.Text(), NamedIn: r.Text()}
	for i := range e.Outputs {
		e.Outputs[i].Removed = r.Texts(room)
		room -= len(e.Outputs[i].Removed)
	}
	if e.Format >= Format3 {
		e.Interpreters, e.Proof, e.Checkout.Home = r.Digest(), decodeProof(r), r.Text()
	}
}

// These flags are encoded in the same number as a file's Kind.
const (
	untouchedBit = 8 << iota
	modeKeptBit
	foundBit
)

func (f *File) encode(w *wire.Writer) {
	w.Text(f.Path)
	kind := uint64(f.Kind)
	if f.Untouched {
		kind |= untouchedBit
	}
	if f.ModeKept {
		kind |= modeKeptBit
	}
	if f.Found != nil {
		kind |= foundBit
	}
	w.Uint(kind)
	w.Uint(uint64(f.Mode))
	if f.Found != nil {
		putBlob(w, *f.Found)
	}
	switch f.Kind {
	case Regular:
		putBlob(w, f.Blob)
	case Symlink:
		w.Text(f.Target)
	case Directory:
	}
}

func (f *File) decode(r *wire.Reader) {
	f.Path = r.Text()
	kind := r.Uint()
	f.Kind, f.Mode = Kind(kind&^(untouchedBit|modeKeptBit|foundBit)), fs.FileMode(r.Uint())
	f.Untouched, f.ModeKept = kind&untouchedBit != 0, kind&modeKeptBit != 0
	if kind&foundBit != 0 {
		f.Found = new(takeBlob(r))
	}
	switch f.Kind {
	case Regular:
		f.Blob = takeBlob(r)
	case Symlink:
		f.Target = r.Text()
	case Directory:
	default:
		r.Fail()
	}
}

func putBlob(w *wire.Writer, b Blob) {
	w.Digest(b.Digest)
	w.Int(b.Size)
}

func takeBlob(r *wire.Reader) Blob { return Blob{Digest: r.Digest(), Size: r.Int()} }

func putTime(w *wire.Writer, t time.Time) {
	if t.IsZero() {
		w.Int(0)
	} else {
		w.Int(t.UnixNano())
	}
}

func takeTime(r *wire.Reader) time.Time {
	if n := r.Int(); n != 0 {
		return time.Unix(0, n)
	}
	return time.Time{}
}
