package upkeep_test

import (
	"database/sql"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/treetest"
	"github.com/cachier-cli/cachier/store"
)

// alter changes the index behind the cache's back.
func (c *local) alter(statement string) {
	db, err := sql.Open("sqlite", store.Files(c.Dir)[0])
	must(c.t, err)
	defer db.Close()
	_, err = db.Exec(statement)
	must(c.t, err)
}

func TestVerifyFindsDamageAndRemovesItOnlyToRepair(t *testing.T) {
	for name, x := range map[string]struct {
		damage func(*local)
		// The damage is reported for these entries, in these words.
		of, problem, left string
	}{
		"a changed blob": {func(c *local) { treetest.Write(c.t, c.Blobs.Path(blobOf("b").Digest), "x") }, "b", "doesn't match its digest", "a"},
		"a lost blob":    {func(c *local) { must(c.t, c.Blobs.Remove(blobOf("b").Digest)) }, "b", "is missing", "a"},
		"a record":       {func(c *local) { c.alter("UPDATE records SET record=x'00' WHERE id=2") }, "b", "record in the index is damaged", "a"},
		"the totals":     {func(c *local) { c.alter("UPDATE totals SET entries=7") }, "", "index: the totals", "a b"},
		"a table":        {func(c *local) { c.alter("DROP TABLE entries") }, "", "no such table", ""},
		"streams from outside": {func(c *local) {
			item := c.add("b", func(e *entry.Entry) { e.Streams.Stdout = 1 })
			item.Foreign = true
			must(c.t, c.Index.Commit(item))
		}, "b", "malformed", "a"},
	} {
		t.Run(name, func(t *testing.T) {
			c := open(t)
			c.add("a")
			c.add("b")
			if v, err := c.Verify(false); v.Entries != 2 || v.Blobs != 2 || v.Bytes != 2 || v.Damage != nil || err != nil {
				t.Errorf("before the damage: got %+v, %v", v, err)
			}
			x.damage(c)
			// The repair finds the damage too only if the first look left it alone.
			for _, repair := range []bool{false, true} {
				v, err := c.Verify(repair)
				if err != nil || len(v.Damage) != 1 || v.Damage[0].Name != x.of || !strings.Contains(v.Damage[0].Problem, x.problem) {
					t.Errorf("with repair %t: got %+v, %v", repair, v, err)
				}
			}
			if v, err := c.Verify(false); v.Damage != nil || err != nil || v.Entries != len(strings.Fields(x.left)) {
				t.Errorf("after the repair: got %+v, %v", v, err)
			}
			if x.left != "" { // The blobs of an index that was replaced are left to gc.
				c.wantEntries(x.left)
			}
		})
	}
}
