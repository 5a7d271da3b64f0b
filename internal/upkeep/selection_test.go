package upkeep_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/units"
	"github.com/cachier-cli/cachier/internal/upkeep"
)

func olderThan(d time.Duration) units.Optional { return units.Optional{Set: true, Duration: d} }

func TestListAndClearGoByTheSelection(t *testing.T) {
	const all = "a b c q" // Their keys begin with 61, 62, 63 and 71.
	for name, x := range map[string]struct {
		upkeep.Selection
		want string
	}{
		"everything":         {upkeep.Selection{}, all},
		"a name":             {upkeep.Selection{Name: "b"}, "b"},
		"any of the tags":    {upkeep.Selection{Tags: []string{"red", "blue"}}, "a b"},
		"a profile":          {upkeep.Selection{Profile: "ci"}, "b c"},
		"stale":              {upkeep.Selection{Stale: true}, "c"},
		"stored long ago":    {upkeep.Selection{OlderThan: olderThan(2 * time.Hour)}, "q"},
		"two filters":        {upkeep.Selection{Profile: "ci", Tags: []string{"red", "blue"}}, "b"},
		"a call":             {upkeep.Selection{Call: keyOf("a")}, "a c"},
		"prefixes":           {upkeep.Selection{Keys: []string{"7", "62", "710", "ff"}}, "b q"},
		"prefix and filter":  {upkeep.Selection{Keys: []string{"61", "62"}, Profile: "ci"}, "b"},
		"a prefix of no key": {upkeep.Selection{Keys: []string{"ff"}}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			c, note := open(t), digest.OfString("note")
			c.Index.WriteNote(note, []byte("why"))
			c.add("a", func(e *entry.Entry) { e.Tags = []string{"green", "red"} })
			c.add("b", func(e *entry.Entry) { e.Tags, e.Profile = []string{"blue"}, "ci" })
			c.add("c", func(e *entry.Entry) { e.Base, e.Profile, e.StaleAfter = keyOf("a"), "ci", time.Minute })
			c.add("q", func(e *entry.Entry) { e.Stored, e.Touched = e.Stored.Add(-2*time.Hour), time.Now() })
			if rows, err := c.List(x.Selection); names(rows) != x.want || err != nil {
				t.Errorf("listed %q, %v; want %q", names(rows), err, x.want)
			}

			picked := strings.Fields(x.want)
			if freed, err := c.Clear(x.Selection); freed.Entries != len(picked) || err != nil {
				t.Errorf("cleared %+v, %v", freed, err)
			}
			c.wantEntries(strings.Join(slices.DeleteFunc(strings.Fields(all), func(name string) bool { return slices.Contains(picked, name) }), " "))
			if got := c.Index.ReadNote(note); (got == nil) != (x.want == all) {
				t.Errorf("the note is %q, but should go only when all is cleared", got)
			}
		})
	}
}

func TestABadPrefixClearsNothing(t *testing.T) {
	c := open(t)
	c.add("a")
	c.add("b")
	for prefix, want := range map[string]string{"6": "2 keys start with 6", "xyz": "is not a key"} {
		if _, err := c.Clear(upkeep.Selection{Keys: []string{"61", prefix}}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", prefix, err, want)
		}
	}
	c.wantEntries("a b")
}
