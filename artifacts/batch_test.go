package artifacts

import (
	"slices"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/treetest"
)

func emptyStore(t *testing.T) *Store {
	s := New(t.TempDir())
	t.Cleanup(s.Close)
	return s
}

func TestABatchGivesUpOnlyNewBlobsThatNoOtherHolds(t *testing.T) {
	// Each story is about one blob. A batch that "discards" is given the blob as it ends, and one that "keeps" is not.
	stories := []string{
		"a puts, a discards, a keeps",
		"a puts, a puts, a discards",
		"a misses, a keeps",
		"a puts, a commits, b puts, b keeps",
		"a puts, a commits, b finds, b keeps",
		"a puts, b puts, a keeps, b discards",
		"a puts, b puts, b keeps, a discards",
		"a puts, b finds, a keeps, b discards",
		"b misses, a puts, a keeps, b discards",
		"a puts, b puts, a keeps, a keeps, c finds, b keeps, c discards",
	}
	for _, size := range []int{1, digest.PieceSize + 1} { // The two sizes are written in different ways.
		content, source := strings.Repeat("x", size), t.TempDir()+"/source"
		treetest.Write(t, source, content)
		blob := entry.Blob{Digest: digest.OfString(content), Size: int64(size)}
		for _, story := range stories {
			s := emptyStore(t)
			batches := map[string]*Batch{"a": s.NewBatch(), "b": s.NewBatch(), "c": s.NewBatch()}
			for i, event := range strings.Split(story, ", ") {
				name, act, _ := strings.Cut(event, " ")
				batch, ok := batches[name], false
				var given []digest.Digest
				switch act {
				case "puts":
					got, _, err := batch.PutFile(source)
					ok = err == nil && got == blob && batch.Holds(blob)
				case "finds", "misses":
					ok = !batch.Holds(blob) && batch.Has(blob) == (act == "finds") && batch.Holds(blob)
				case "commits":
					batch.End(nil)
					ok = !batch.Holds(blob)
				case "keeps", "discards":
					batch.End(func(unheld []digest.Digest) { given = unheld })
					ok = act == "keeps" && given == nil || act == "discards" && slices.Equal(given, []digest.Digest{blob.Digest})
				}
				if !ok {
					t.Errorf("%d bytes, %q: event %d went otherwise, and gave up %v", size, story, i+1, given)
				}
			}
		}
	}
}

func TestABatchMendsADamagedBlob(t *testing.T) {
	s, blob := emptyStore(t), entry.Blob{Digest: digest.OfString("right"), Size: 5}
	treetest.Write(t, s.Path(blob.Digest), "wrong")
	batch := s.NewBatch()
	if batch.Has(blob) {
		t.Error("the damaged blob passes for sound")
	}
	treetest.Must(t, batch.Put(blob, strings.NewReader("right")))
	treetest.Must(t, s.Verify(blob))
}

func TestNoBatchTakesHoldOfABlobWhileAnotherDiscardsIt(t *testing.T) {
	s := emptyStore(t)
	batch := s.NewBatch()
	treetest.Must(t, batch.Put(entry.Blob{Digest: digest.OfString("x"), Size: 1}, strings.NewReader("x")))
	locked := false
	batch.End(func([]digest.Digest) {
		if locked = !s.holds.mu.TryLock(); !locked {
			s.holds.mu.Unlock()
		}
	})
	if !locked {
		t.Error("the holds were not locked during the discard")
	}
}
