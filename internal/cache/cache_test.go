package cache_test

import (
	"strings"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/treetest"
	"github.com/cachier-cli/cachier/store"
)

var must = treetest.Must

// noParts is the stored form of a key that has no parts: a salt, and a count of zero.
var noParts = make([]byte, digest.Size+1)

// silent drops what a cache has to say.
type silent struct{ cache.Reporter }

func (silent) Fault(error)          {}
func (silent) Notef(string, ...any) {}

func open(t *testing.T) *cache.Cache {
	t.Helper()
	s := config.Defaults()
	s.Dir = t.TempDir()
	c := cache.New(&s, silent{})
	must(t, c.Open())
	t.Cleanup(c.Close)
	return c
}

func keyOf(name string) digest.Key { return digest.Key(digest.OfString(name)) }

func blobOf(content string) entry.Blob {
	return entry.Blob{Digest: digest.OfString(content), Size: int64(len(content))}
}

// entryOf returns an entry that has a file for each of contents, which must be sorted.
func entryOf(name string, contents ...string) entry.Entry {
	out := entry.Output{Pattern: "out"}
	for _, content := range contents {
		out.Files = append(out.Files, entry.File{Path: content, Kind: entry.Regular, Blob: blobOf(content)})
	}
	return entry.Entry{Key: keyOf(name), Stored: time.Unix(1e9, 0), Outputs: []entry.Output{out}}
}

func put(t *testing.T, tx *cache.Tx, contents ...string) {
	t.Helper()
	for _, content := range contents {
		must(t, tx.Put(blobOf(content), strings.NewReader(content)))
	}
}

func sealed(t *testing.T, e entry.Entry) store.Item {
	t.Helper()
	s, err := entry.Seal(&e, noParts)
	must(t, err)
	return store.Item{Found: store.Found{Entry: &e}, Sealed: s}
}

// wantBlobs requires that the cache has these contents as blobs, and no others.
func wantBlobs(t *testing.T, c *cache.Cache, contents ...string) {
	t.Helper()
	count := 0
	must(t, c.Blobs.Each(time.Now().Add(time.Hour), func(blobs []entry.Blob, _, _ int) error {
		count += len(blobs)
		return nil
	}))
	if count != len(contents) {
		t.Errorf("the cache has %d blobs, want only %q", count, contents)
	}
	for _, content := range contents {
		if err := c.Blobs.Verify(blobOf(content)); err != nil {
			t.Errorf("blob %q: %v", content, err)
		}
	}
}

func TestExpired(t *testing.T) {
	const never, hour = entry.Never, time.Hour
	for name, c := range map[string]struct {
		age, staleAfter, maxAge time.Duration
		limit                   string
		onlyStale               bool
	}{
		"no limits":                       {1000 * hour, never, never, "", false},
		"within both limits":              {hour, 2 * hour, 3 * hour, "", false},
		"past stale-after":                {2 * hour, hour, 3 * hour, "stale-after", true},
		"past max-age":                    {2 * hour, never, hour, "max-age", false},
		"past both":                       {3 * hour, hour, 2 * hour, "max-age", false},
		"a little ahead":                  {-time.Minute, hour, hour, "", false},
		"a little ahead, with no life":    {-time.Minute, 0, never, "stale-after", true},
		"far ahead":                       {-hour, never, never, "future", true},
		"far ahead, with an age to prove": {-hour, never, 2 * hour, "future", false},
	} {
		var got cache.Expiry
		if old := cache.Expired(time.Now().Add(-c.age), entry.Freshness{StaleAfter: c.staleAfter, MaxAge: c.maxAge}); old != nil {
			got = *old
		}
		if got.Limit != c.limit || got.OnlyStale != c.onlyStale || !strings.Contains(got.Text, c.limit) {
			t.Errorf("%s: got %+v, want the limit %q and OnlyStale %t", name, got, c.limit, c.onlyStale)
		}
	}
}
