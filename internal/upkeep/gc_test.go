package upkeep_test

import (
	"strings"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/upkeep"
)

func TestGCRemovesWhatItsDryRunForetells(t *testing.T) {
	const all = "first fresh next-time past-max-age stale touched"
	for name, x := range map[string]struct {
		upkeep.GCOptions
		maxEntries             int
		expired, evicted, left string
	}{
		"by the entries' limits": {upkeep.GCOptions{}, 0, "past-max-age stale", "", "first fresh next-time touched"},
		"by age":                 {upkeep.GCOptions{OlderThan: olderThan(2 * time.Hour)}, 0, "past-max-age stale touched", "", "first fresh next-time"},
		"by the cache's limits":  {upkeep.GCOptions{}, 3, "past-max-age stale", "first", "fresh next-time touched"},
	} {
		t.Run(name, func(t *testing.T) {
			c, note := open(t), digest.OfString("note")
			c.Index.WriteNote(note, []byte("why"))
			c.add("first", func(e *entry.Entry) { e.Stored = e.Stored.Add(-time.Minute) })
			c.add("fresh", func(e *entry.Entry) { e.StaleAfter = 2 * time.Hour })
			c.add("stale", func(e *entry.Entry) { e.StaleAfter = time.Minute })
			c.add("next-time", func(e *entry.Entry) { e.StaleAfter, e.NextTime = time.Minute, true })
			c.add("past-max-age", func(e *entry.Entry) { e.MaxAge, e.NextTime = time.Minute, true })
			c.add("touched", func(e *entry.Entry) {
				e.Stored, e.Touched, e.MaxAge = e.Stored.Add(-2*time.Hour), e.Stored, 2*time.Hour
			})
			c = c.reopen(func(s *config.Settings) { s.MaxEntries = x.maxEntries })
			for _, left := range []string{all, x.left} {
				x.DryRun = left == all
				if r, err := c.GC(x.GCOptions); names(r.Expired) != x.expired || names(r.Evicted) != x.evicted || err != nil {
					t.Errorf("with DryRun %t: %q expired and %q were evicted, %v", x.DryRun, names(r.Expired), names(r.Evicted), err)
				}
				c.wantEntries(left)
			}
			if c.Index.ReadNote(note) == nil {
				t.Error("the note is gone")
			}
		})
	}
}

func TestGCSweepsOnlyTheBlobsOfAProcessThatHasEnded(t *testing.T) {
	c := open(t)
	c.add("a")
	c.Blobs.Close()
	other := artifacts.New(c.Dir)
	defer other.Close()
	must(t, other.Put(blobOf("uncommitted"), strings.NewReader("uncommitted")))
	fsys.PassTick(c.Dir, time.Minute)
	sweep := func(when string, o upkeep.GCOptions, orphans int, stays bool) {
		if r, err := c.GC(o); r.Orphans != orphans || err != nil || other.Has(blobOf("uncommitted")) != stays {
			t.Errorf("%s: got %+v, %v; want %d orphans, and the blob to stay: %t", when, r, err, orphans, stays)
		}
	}
	sweep("while it lives", upkeep.GCOptions{}, 0, true)
	other.Close()
	sweep("in a dry run", upkeep.GCOptions{DryRun: true}, 1, true)
	sweep("after its end", upkeep.GCOptions{}, 1, false)
	c.wantEntries("a")
}
