// Package wire is the binary encoding of all that cachier stores: varints and
// length-prefixed bytes. Unlike JSON, it carries paths that are not UTF-8.
package wire

import (
	"encoding/binary"
	"errors"

	"github.com/cachier-cli/cachier/internal/digest"
)

// ErrMalformed means that the bytes are cut short or are not this encoding.
var ErrMalformed = errors.New("malformed record")

// Writer appends values to Buf.
type Writer struct{ Buf []byte }

// Uint appends an unsigned number.
func (w *Writer) Uint(v uint64) { w.Buf = binary.AppendUvarint(w.Buf, v) }

// Int appends a signed number.
func (w *Writer) Int(v int64) { w.Buf = binary.AppendVarint(w.Buf, v) }

// Count appends the length of a list.
func (w *Writer) Count(n int) { w.Uint(uint64(n)) }

// Bool appends a truth value.
func (w *Writer) Bool(v bool) {
	var b byte
	if v {
		b = 1
	}
	w.Buf = append(w.Buf, b)
}

// Bytes appends p and its length.
func (w *Writer) Bytes(p []byte) {
	w.Count(len(p))
	w.Buf = append(w.Buf, p...)
}

// Text appends s and its length.
func (w *Writer) Text(s string) {
	w.Count(len(s))
	w.Buf = append(w.Buf, s...)
}

// Texts appends a list of strings.
func (w *Writer) Texts(list []string) {
	w.Count(len(list))
	for _, s := range list {
		w.Text(s)
	}
}

// Digest appends a digest or a key.
func (w *Writer) Digest(d [digest.Size]byte) { w.Buf = append(w.Buf, d[:]...) }

// Reader takes values from the front of a record. After the first fault it
// yields zeros, so that a decoder checks Err once, at its end.
type Reader struct {
	rest []byte
	bad  bool
}

// NewReader reads from p.
func NewReader(p []byte) *Reader { return &Reader{rest: p} }

// Fail marks the record as malformed.
func (r *Reader) Fail() { r.bad, r.rest = true, nil }

// More reports whether bytes remain.
func (r *Reader) More() bool { return len(r.rest) > 0 }

// Err is ErrMalformed after a fault, or if bytes remain.
func (r *Reader) Err() error {
	if r.bad || r.More() {
		return ErrMalformed
	}
	return nil
}

// Uint takes an unsigned number.
func (r *Reader) Uint() uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 {
		r.Fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Int takes a signed number.
func (r *Reader) Int() int64 {
	v := r.Uint()
	return int64(v>>1) ^ -int64(v&1)
}

// Count takes the length of a list of at most limit items, each of at least
// itemSize bytes, so that a false length can't claim memory.
func (r *Reader) Count(limit, itemSize int) int {
	n := r.Uint()
	if n > uint64(min(limit, len(r.rest)/itemSize)) {
		r.Fail()
		return 0
	}
	return int(n)
}

// Bool takes a truth value.
func (r *Reader) Bool() bool { return r.Uint() != 0 }

// Bytes takes length-prefixed bytes, without copying them. None is nil.
func (r *Reader) Bytes() []byte {
	n := r.Count(len(r.rest), 1)
	if n == 0 {
		return nil
	}
	p := r.rest[:n:n]
	r.rest = r.rest[n:]
	return p
}

// Text takes a string.
func (r *Reader) Text() string { return string(r.Bytes()) }

// Texts takes a list of at most limit strings.
func (r *Reader) Texts(limit int) []string {
	var list []string
	for range r.Count(limit, 1) {
		list = append(list, r.Text())
	}
	return list
}

// Digest takes a digest or a key.
func (r *Reader) Digest() (d [digest.Size]byte) {
	if len(r.rest) < len(d) {
		r.Fail()
		return d
	}
	r.rest = r.rest[copy(d[:], r.rest):]
	return d
}

// Rest returns the bytes not yet taken.
func (r *Reader) Rest() []byte { return r.rest }
