package artifacts

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

// Two outputs with one content are stored at once, and Windows replaces no file that is open.
func TestPutWhileAnotherWritesTheBlob(t *testing.T) {
	const content = "twin"
	s, b := New(t.TempDir()), entry.Blob{Digest: digest.OfString(content), Size: int64(len(content))}
	defer s.Close()
	made := os.MkdirAll(filepath.Dir(s.Path(b.Digest)), 0o700)
	other, err := os.Create(s.Path(b.Digest))
	if err = errors.Join(made, err); err != nil {
		t.Fatal(err)
	}
	written := make(chan error)
	time.AfterFunc(200*time.Millisecond, func() {
		_, err := other.WriteString(content)
		written <- errors.Join(err, other.Close())
	})
	if err := errors.Join(s.Put(b, strings.NewReader(content)), <-written, s.Verify(b)); err != nil {
		t.Error(err)
	}
}
