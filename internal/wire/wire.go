// Package wire is the binary encoding of the records that cachier stores: varints and length-prefixed
// bytes. Unlike JSON, it can carry paths that are not UTF-8.
//
// A record has no field names or types. Its decoder must call the methods of Reader in the order in
// which its encoder called the methods of Writer with the same names.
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

// Bytes appends the length of p, and then p.
func (w *Writer) Bytes(p []byte) {
	w.Count(len(p))
	w.Buf = append(w.Buf, p...)
}

// Text appends the length of s, and then s.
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

// Reader reads values from the front of a record. Once it has met malformed data, every read returns a
// zero value, so a decoder needs to check Err only once, at its end.
type Reader struct {
	rest []byte
	bad  bool
}

// NewReader returns a Reader of the record p.
func NewReader(p []byte) *Reader { return &Reader{rest: p} }

// Fail marks the record as malformed.
func (r *Reader) Fail() { r.bad, r.rest = true, nil }

// More reports whether bytes remain.
func (r *Reader) More() bool { return len(r.rest) > 0 }

// Err returns ErrMalformed if a read failed, if Fail was called, or if unread bytes remain.
func (r *Reader) Err() error {
	if r.bad || r.More() {
		return ErrMalformed
	}
	return nil
}

// Uint reads an unsigned number.
func (r *Reader) Uint() uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 {
		r.Fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Int reads a signed number.
func (r *Reader) Int() int64 {
	v := r.Uint()
	return int64(v>>1) ^ -int64(v&1)
}

// Count reads the length of a list whose items each take at least itemSize bytes. It fails if the
// length is over limit, or if the rest of the record is too short for that many items. So a corrupt
// length can't cause a huge allocation.
func (r *Reader) Count(limit, itemSize int) int {
	n := r.Uint()
	if n > uint64(min(limit, len(r.rest)/itemSize)) {
		r.Fail()
		return 0
	}
	return int(n)
}

// Bool reads a truth value.
func (r *Reader) Bool() bool { return r.Uint() != 0 }

// Bytes reads length-prefixed bytes. The result shares the record's memory, and is nil if the length is
// zero.
func (r *Reader) Bytes() []byte {
	n := r.Count(len(r.rest), 1)
	if n == 0 {
		return nil
	}
	p := r.rest[:n:n]
	r.rest = r.rest[n:]
	return p
}

// Text reads a string.
func (r *Reader) Text() string { return string(r.Bytes()) }

// Texts reads a list of strings, and fails if there are more than limit.
func (r *Reader) Texts(limit int) []string {
	var list []string
	for range r.Count(limit, 1) {
		list = append(list, r.Text())
	}
	return list
}

// Digest reads a digest or a key.
func (r *Reader) Digest() (d [digest.Size]byte) {
	if len(r.rest) < len(d) {
		r.Fail()
		return d
	}
	r.rest = r.rest[copy(d[:], r.rest):]
	return d
}

// Rest returns the bytes not yet read.
func (r *Reader) Rest() []byte { return r.rest }
