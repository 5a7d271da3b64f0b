package upkeep_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/treetest"
	"github.com/cachier-cli/cachier/internal/upkeep"
	"github.com/cachier-cli/cachier/store"
)

var must = treetest.Must

// local is a cache that keeps its warnings.
type local struct {
	upkeep.Local
	cache.Reporter
	t        *testing.T
	warnings []error
}

func (c *local) Warn(err error)              { c.warnings = append(c.warnings, err) }
func (c *local) Fault(err error)             { c.Warn(err) }
func (*local) Notef(string, ...any)          {}
func (*local) Progress(string, int64, int64) {}

func open(t *testing.T, changes ...func(*config.Settings)) *local {
	c, s := &local{t: t}, config.Defaults()
	s.Dir, s.MinFree = t.TempDir(), 0
	for _, change := range changes {
		change(&s)
	}
	c.Cache = cache.New(&s, c)
	must(t, c.Open())
	t.Cleanup(c.Close)
	return c
}

// reopen closes the cache, and opens it with other settings.
func (c *local) reopen(change func(*config.Settings)) *local {
	c.Close()
	return open(c.t, func(s *config.Settings) { s.Dir = c.Settings.Dir }, change)
}

// keyOf returns a key that begins with the name's bytes, so that the tests can choose its prefix.
func keyOf(name string) (key digest.Key) {
	copy(key[:], name)
	return key
}

func blobOf(name string) entry.Blob {
	return entry.Blob{Digest: digest.OfString(name), Size: int64(len(name))}
}

// add stores an entry that is an hour old and never expires, unless changes say otherwise. Its one file holds its name.
func (c *local) add(name string, changes ...func(*entry.Entry)) store.Item {
	e := &entry.Entry{Key: keyOf(name), Stored: time.Now().Add(-time.Hour), Labels: entry.Labels{Name: name}}
	e.StaleAfter, e.MaxAge = entry.Never, entry.Never
	e.Outputs = []entry.Output{{Pattern: "out", Files: []entry.File{{Kind: entry.Regular, Blob: blobOf(name)}}}}
	for _, change := range changes {
		change(e)
	}
	item, err := c.Store(func(tx *cache.Tx) (store.Item, error) {
		must(c.t, tx.Put(blobOf(name), strings.NewReader(name)))
		sealed, err := entry.Seal(e, make([]byte, digest.Size+1)) // The key's parts are a salt and a count of zero.
		return store.Item{Found: store.Found{Entry: e}, Sealed: sealed}, err
	})
	must(c.t, err)
	return item
}

func names(rows []upkeep.Summary) string {
	var all []string
	for _, row := range rows {
		all = append(all, row.Name)
	}
	slices.Sort(all)
	return strings.Join(all, " ")
}

// wantEntries requires that the cache has just these entries, which are in order, and just their blobs.
func (c *local) wantEntries(want string) {
	c.t.Helper()
	rows, err := c.List(upkeep.Selection{})
	must(c.t, err)
	blobs := 0
	must(c.t, c.Blobs.Each(time.Now().Add(time.Hour), func(some []entry.Blob, _, _ int) error {
		blobs += len(some)
		return nil
	}))
	lacks := func(name string) bool { return c.Blobs.Verify(blobOf(name)) != nil }
	if names(rows) != want || blobs != len(rows) || slices.ContainsFunc(strings.Fields(want), lacks) {
		c.t.Errorf("the cache has %q and %d blobs, want %q with theirs", names(rows), blobs, want)
	}
}
