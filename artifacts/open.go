package artifacts

import (
	"errors"
	"fmt"
	"io"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

// Open checks b as Verify does, and returns a reader of its content. If the file changes after that check, the reader
// ends with an error in place of io.EOF.
func (s *Store) Open(b entry.Blob) (io.ReadCloser, error) {
	f, err := s.open(b)
	if err != nil {
		return nil, err
	}
	if err := s.check(f, b, nil); err != nil {
		_ = f.Close()
		return nil, err
	}
	return &blobReader{Closer: f, content: io.NewSectionReader(f, 0, b.Size), hasher: digest.NewHasher(), want: b.Digest}, nil
}

// ReadAll returns the content of a blob that is small enough to hold. It returns the errors of Verify.
func (s *Store) ReadAll(b entry.Blob) (string, error) {
	content, err := s.readAll(b)
	return string(content), err
}

func (s *Store) readAll(b entry.Blob) ([]byte, error) {
	content := make([]byte, b.Size)
	return content, s.Read(b, func(offset int64, piece []byte) error {
		copy(content[offset:], piece)
		return nil
	})
}

// Content is an open blob, which can be read in any order.
type Content interface {
	io.ReaderAt
	io.Closer
}

// OpenUnchecked returns b's content for a reader that checks the digest itself. It returns a *DamageError if b is
// missing or has the wrong size.
func (s *Store) OpenUnchecked(b entry.Blob) (Content, error) { return s.open(b) }

type blobReader struct {
	io.Closer
	content io.Reader
	hasher  digest.Hasher
	want    digest.Digest
}

func (r *blobReader) Read(p []byte) (int, error) {
	n, err := r.content.Read(p)
	_, _ = r.hasher.Write(p[:n])
	if errors.Is(err, io.EOF) && r.hasher.Sum() != r.want {
		return n, fmt.Errorf("stored file %s changed while it was being read", r.want)
	}
	return n, err
}
