// Package bundle reads and writes exports: a zstd-compressed tar of a header,
// then each entry after the blobs that it is the first to name, then an end mark.
package bundle

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/klauspost/compress/zstd"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

const (
	headerName = "cachier-export"
	endName    = "end"
	blobDir    = "blobs/"
	entryDir   = "entries/"
	version    = 1

	// maxWindow bounds the memory that a file can make the decompressor claim. Ours need 8 MiB.
	maxWindow = 32 << 20
	maxEntry  = 2*entry.MaxRecord + 2*entry.MaxSignature
	// maxPadding is more than any tar puts after its last member.
	maxPadding = 1 << 20
)

var (
	errNotExport = errors.New("not a cachier export")
	errTruncated = errors.New("the export is cut short")
)

// Writer writes an export.
type Writer struct {
	zstd *zstd.Encoder
	tar  *tar.Writer
}

// NewWriter begins an export.
func NewWriter(to io.Writer) (*Writer, error) {
	z, err := zstd.NewWriter(to, zstd.WithEncoderConcurrency(2))
	if err != nil {
		return nil, err
	}
	w := &Writer{zstd: z, tar: tar.NewWriter(z)}
	return w, w.file(headerName, []byte(strconv.Itoa(version)+"\n"))
}

func (w *Writer) member(name string, size int64, content io.Reader) error {
	if err := w.tar.WriteHeader(&tar.Header{Typeflag: tar.TypeReg, Name: name, Size: size, Mode: 0o600}); err != nil {
		return err
	}
	buf := digest.GetPiece()
	defer buf.Release()
	_, err := io.CopyBuffer(w.tar, content, buf[:])
	return err
}

func (w *Writer) file(name string, content []byte) error {
	return w.member(name, int64(len(content)), bytes.NewReader(content))
}

// Blob adds a blob.
func (w *Writer) Blob(b entry.Blob, content io.Reader) error {
	return w.member(blobDir+b.Digest.String(), b.Size, content)
}

// Entry adds an entry whose blobs have been added.
func (w *Writer) Entry(key digest.Key, s entry.Sealed) error {
	return w.file(entryDir+key.String(), s.Pack())
}

// Close ends the export.
func (w *Writer) Close() error {
	return errors.Join(w.file(endName, nil), w.tar.Close(), w.zstd.Close())
}

// Read shows an export's blobs and entries, in order and unchecked. It returns
// nil only if the file was whole. No name in it is ever used as a path.
func Read(from io.Reader, blob func(entry.Blob, io.Reader) error, sealed func(entry.Sealed) error) error {
	z, err := zstd.NewReader(from, zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecoderConcurrency(1))
	if err != nil {
		return err
	}
	defer z.Close()
	t := tar.NewReader(z)
	if err = readHeader(t); err == nil {
		err = readMembers(t, blob, sealed)
	}
	if err == nil {
		// The compressed stream's own checksum comes last.
		if _, err = io.CopyN(io.Discard, z, maxPadding); errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = errors.New("the export goes on past its end")
		}
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errTruncated
	}
	return err
}

func readHeader(t *tar.Reader) error {
	h, err := t.Next()
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("%w, or is %w", errTruncated, errNotExport)
	case errors.Is(err, io.EOF), errors.Is(err, zstd.ErrMagicMismatch), errors.Is(err, tar.ErrHeader), err == nil && h.Name != headerName:
		return errNotExport
	case err != nil:
		return err
	}
	text, err := io.ReadAll(io.LimitReader(t, 16))
	if err != nil {
		return err
	}
	format, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		return errNotExport
	}
	if format > version {
		return fmt.Errorf("a newer cachier wrote the export (format %d; this one knows %d)", format, version)
	}
	return nil
}

func readMembers(t *tar.Reader, blob func(entry.Blob, io.Reader) error, sealed func(entry.Sealed) error) error {
	for {
		h, err := t.Next()
		if err != nil {
			return err
		}
		cut := strings.IndexByte(h.Name, '/') + 1
		d, badName := digest.Parse(h.Name[cut:])
		switch dir, plain := h.Name[:cut], h.Typeflag == tar.TypeReg && badName == nil; {
		case h.Name == endName:
			return nil
		case plain && dir == blobDir && h.Size <= entry.MaxBlob:
			err = blob(entry.Blob{Digest: d, Size: h.Size}, t)
		case plain && dir == entryDir:
			err = readEntry(t, h.Size, sealed)
		default:
			err = fmt.Errorf("the export holds %.200q, which is no entry or blob", h.Name)
		}
		if err != nil {
			return err
		}
	}
}

func readEntry(r io.Reader, size int64, sealed func(entry.Sealed) error) error {
	if size > maxEntry {
		return fmt.Errorf("the export holds an entry whose description is larger than the limit of %d MiB", entry.MaxRecord>>20)
	}
	packed := make([]byte, size)
	if _, err := io.ReadFull(r, packed); err != nil {
		return err
	}
	s, err := entry.Unpack(packed)
	if err != nil {
		return fmt.Errorf("reading an entry: %w", err)
	}
	return sealed(s)
}
