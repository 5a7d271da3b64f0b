// Package bundle reads and writes exports, the files that carry entries from one cache to another.
//
// An export is a tar archive compressed with zstd. Its first member holds the format's version.
// Blobs and entries follow, named blobs/DIGEST and entries/KEY. Each blob appears once, before the
// first entry that needs it. The last member is an empty end mark, by which a reader knows that the
// export is complete.
//
// This package checks only that structure. Its caller checks digests and signatures.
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

	// maxWindow bounds the memory that an export can make the decompressor allocate. Exports that
	// Writer makes need 8 MiB.
	maxWindow = 32 << 20
	// maxEntry bounds the size of an entry's member, which is read into memory.
	maxEntry = 2*entry.MaxRecord + 2*entry.MaxSignature
	// maxPadding is more than any tar puts after its last member.
	maxPadding = 1 << 20
)

var (
	errNotExport = errors.New("not a cachier export")
	errTruncated = errors.New("the export is cut short")
)

// Writer writes an export. Call Blob for each of an entry's blobs that the export doesn't hold yet,
// then Entry, and after the last entry Close.
type Writer struct {
	zstd *zstd.Encoder
	tar  *tar.Writer
}

// NewWriter begins an export by writing its header.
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

// Close writes the end mark and flushes the export. It doesn't close the underlying writer.
func (w *Writer) Close() error {
	return errors.Join(w.file(endName, nil), w.tar.Close(), w.zstd.Close())
}

// Read calls blob for each blob in an export and sealed for each entry, in the export's order. It
// checks no digest or signature, and never uses a member's name as a path.
//
// Read returns nil only if the export is complete. It stops at the first error, which either comes
// from a callback or the reader, or says that the data is not an export, is truncated or malformed,
// or has a newer format.
func Read(from io.Reader, blob func(entry.Blob, io.Reader) error, sealed func(entry.Sealed) error) error {
	z, err := zstd.NewReader(from, zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecoderConcurrency(1))
	if err != nil {
		return err
	}
	defer z.Close()
	t := tar.NewReader(z)
	err = readHeader(t)
	if err == nil {
		err = readMembers(t, blob, sealed)
	}
	if err == nil {
		// Read to the end, so that the decompressor verifies the stream's checksum.
		_, err = io.CopyN(io.Discard, z, maxPadding)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = errors.New("the export has extra data past its end mark")
		}
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errTruncated
	}
	return err
}

// readHeader reads the first member, and returns an error unless it is the header of a format that
// this release can read.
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

// readMembers passes each blob and entry to its callback, and returns nil at the end mark.
func readMembers(t *tar.Reader, blob func(entry.Blob, io.Reader) error, sealed func(entry.Sealed) error) error {
	for {
		h, err := t.Next()
		if err != nil {
			return err
		}
		cut := strings.IndexByte(h.Name, '/') + 1
		d, nameErr := digest.Parse(h.Name[cut:])
		dir, wellFormed := h.Name[:cut], h.Typeflag == tar.TypeReg && nameErr == nil
		switch {
		case h.Name == endName:
			return nil
		case wellFormed && dir == blobDir && h.Size <= entry.MaxBlob:
			err = blob(entry.Blob{Digest: d, Size: h.Size}, t)
		case wellFormed && dir == entryDir:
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
