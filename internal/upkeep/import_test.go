package upkeep_test

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/bundle"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/remote/signing"
	"github.com/cachier-cli/cachier/internal/upkeep"
)

// export returns an export of the entries a and b. The first is signed, if there is a key. The blob of the second
// is given as content, and left out if that is empty.
func export(t *testing.T, key, content string) []byte {
	from := open(t, func(s *config.Settings) { s.SignKey = key })
	a, err := from.Sign(from.add("a"))
	must(t, err)
	var file bytes.Buffer
	w, err := bundle.NewWriter(&file)
	must(t, err)
	must(t, w.Blob(blobOf("a"), strings.NewReader("a")))
	must(t, w.Entry(a.Key, a.Sealed))
	if content != "" {
		must(t, w.Blob(blobOf("b"), strings.NewReader(content)))
	}
	must(t, w.Entry(keyOf("b"), from.add("b").Sealed))
	must(t, w.Close())
	return file.Bytes()
}

func newKey(t *testing.T) (private string, trust func(*config.Settings)) {
	private = t.TempDir() + "/key"
	must(t, signing.Generate(private))
	return private, func(s *config.Settings) { s.TrustKeys = []string{private + ".pub"} }
}

func TestAnImportThatFailsLeavesTheCacheAsItWas(t *testing.T) {
	sound, asIs := export(t, "", "b"), func(*config.Settings) {}
	_, trust := newKey(t)
	for want, x := range map[string]struct {
		file []byte
		set  func(*config.Settings)
	}{
		"cut short":                {sound[:len(sound)-1], asIs},
		"doesn't match its digest": {export(t, "", "x"), asIs},
		"did not come with it":     {export(t, "", ""), asIs},
		"refused 2 of the entries": {sound, trust},
		"less than min-free":       {sound, func(s *config.Settings) { s.MinFree = 1 << 60 }},
		"it holds more than":       {sound, func(s *config.Settings) { s.MaxSize = 1600 }},
		"the cache is full":        {sound, func(s *config.Settings) { s.MaxEntries, s.Eviction = 2, "none" }},
	} {
		t.Run(want, func(t *testing.T) {
			c := open(t)
			c.add("ours")
			c = c.reopen(x.set)
			if moved, err := c.Import(bytes.NewReader(x.file), 0); err == nil || !strings.Contains(err.Error(), want) || moved != (upkeep.Moved{}) {
				t.Errorf("got %+v, %v", moved, err)
			}
			c.wantEntries("ours")
		})
	}
}

func TestAnImportPassesOverEntriesThatTheCacheMayNotTake(t *testing.T) {
	key, trust := newKey(t)
	file := export(t, key, "b")
	for name, x := range map[string]struct {
		arrange func(*local)
		want    upkeep.Moved
		left    string
	}{
		"none":      {func(*local) {}, upkeep.Moved{Entries: 2, Bytes: 2}, "a b"},
		"untrusted": {func(c *local) { trust(c.Settings) }, upkeep.Moved{Entries: 1, Skipped: 1, Refused: 1, Bytes: 1}, "a"},
		"too large": {func(c *local) { c.Settings.EntrySizeLimit = 0 }, upkeep.Moved{Skipped: 2}, ""},
		"superseded": {func(c *local) {
			c.add("fresher", func(e *entry.Entry) { e.Key, e.Stored = keyOf("b"), time.Now() })
		}, upkeep.Moved{Entries: 1, Skipped: 1, Bytes: 1}, "a fresher"},
	} {
		t.Run(name, func(t *testing.T) {
			c := open(t)
			x.arrange(c)
			if moved, err := c.Import(bytes.NewReader(file), 0); moved != x.want || err != nil || len(c.warnings) != x.want.Refused {
				t.Errorf("got %+v, %v, and the warnings %v", moved, err, c.warnings)
			}
			c.wantEntries(x.left)
			if found, err := c.Index.Lookup(keyOf("a")); err == nil && !found.Foreign {
				t.Error("an imported entry passes for the cache's own")
			}
		})
	}
}

func TestAnExportLeavesOutADamagedEntry(t *testing.T) {
	key, trust := newKey(t)
	from, to := open(t, func(s *config.Settings) { s.SignKey = key }), open(t, trust)
	from.add("sound")
	must(t, from.Blobs.Remove(from.add("damaged").Blobs()[0].Digest))
	var file bytes.Buffer
	if moved, err := from.Export(&file, upkeep.Selection{}); moved.Entries != 1 || moved.Skipped != 1 || err != nil || len(from.warnings) != 1 {
		t.Errorf("got %+v, %v, and the warnings %v", moved, err, from.warnings)
	}
	_, err := to.Import(&file, 0)
	must(t, err)
	to.wantEntries("sound")
}
