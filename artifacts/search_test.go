//go:build unix

package artifacts

import (
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

func TestScannerFindsTextsWhereverTheBytesAreCut(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	word := func(n int) string {
		p := make([]byte, n)
		for i := range p {
			p[i] = "ab"[r.IntN(2)]
		}
		return string(p)
	}
	for range 2000 {
		texts, content := []string{word(2), word(4), word(7)}, word(r.IntN(40))
		scan := newScanner(texts)
		for rest := content; rest != ""; {
			n := min(len(rest), r.IntN(10))
			_, _ = scan.Write([]byte(rest[:n]))
			rest = rest[n:]
		}
		for _, text := range texts {
			if slices.Contains(scan.found, text) != strings.Contains(content, text) {
				t.Fatalf("looking for %q in %q found %q", text, content, scan.found)
			}
		}
	}
}

func TestSearchNamesWhereEachTextIs(t *testing.T) {
	s := newStore(t)
	content := strings.Repeat(".", digest.PieceSize-3) + "content"
	blob := entry.Blob{Digest: digest.OfString(content), Size: int64(len(content))}
	must(t, s.Put(blob, strings.NewReader(content)))
	files := []entry.File{{Path: "a-name", Kind: entry.Directory}, {Path: "f", Kind: entry.Regular, Blob: blob}, {Path: "l", Kind: entry.Symlink, Target: "/target"}}
	recorder := s.Record(100, 100, nil)
	recorder.Write(Stdout, []byte("prin"))
	recorder.Write(Stderr, []byte("warned"))
	recorder.Write(Stdout, []byte("ted"))
	streams, err := recorder.Finish()
	must(t, err)

	texts := []string{"name", "content", "target", "printed", "warned", "prinwar"}
	got, err := s.Search(texts, files, streams)
	must(t, err)
	if want := (Sightings{"name": "a-name", "content": "f", "target": "l", "printed": "stdout", "warned": "stderr"}); !maps.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}

	must(t, os.WriteFile(s.Path(blob.Digest), make([]byte, blob.Size), 0o600))
	if _, err := s.Search(texts, files, streams); !errors.Is(err, ErrMismatch) {
		t.Errorf("a damaged blob gave %v", err)
	}
}
