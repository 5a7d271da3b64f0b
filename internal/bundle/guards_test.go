package bundle

import (
	"archive/tar"
	"bytes"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/treetest"
)

// archiveOf returns a whole tar whose members all hold the same text.
func archiveOf(t *testing.T, text string, names ...string) []byte {
	var archive bytes.Buffer
	w := &Writer{tar: tar.NewWriter(&archive)}
	for _, name := range names {
		treetest.Must(t, w.file(name, []byte(text)))
	}
	treetest.Must(t, w.tar.Close())
	return archive.Bytes()
}

func TestASoundArchiveThatIsNoWholeExportIsRefused(t *testing.T) {
	for want, archive := range map[string][]byte{
		"not a cachier export": archiveOf(t, "1", "other", endName),
		"a newer cachier":      archiveOf(t, "2", headerName, endName),
		"cut short":            archiveOf(t, "1", headerName),
		"past its end":         append(archiveOf(t, "1", headerName, endName), make([]byte, 2*maxPadding)...),
	} {
		if _, err := contents(compress(t, archive)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
