package cache_test

import (
	"database/sql"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/store"
)

func TestTransactionsThatShareABlob(t *testing.T) {
	// Transaction a writes the shared blob, and b finds it there. Each has a blob of its own too.
	for ends, left := range map[string]string{
		"a aborts, b commits":  "b shared",
		"b commits, a aborts":  "b shared",
		"b aborts, a commits":  "a shared",
		"a commits, b aborts":  "a shared",
		"a commits, a aborts":  "a b shared",
		"a aborts, a aborts":   "b shared",
		"a aborts, b aborts":   "",
		"a commits, b commits": "a b shared",
	} {
		t.Run(ends, func(t *testing.T) {
			c, txs := open(t), map[string]*cache.Tx{}
			for _, name := range []string{"a", "b"} {
				txs[name] = c.Begin()
				put(t, txs[name], name, "shared")
			}
			for end := range strings.SplitSeq(ends, ", ") {
				if name, commits := strings.CutSuffix(end, " commits"); commits {
					must(t, txs[name].Commit(sealed(t, entryOf(name, name, "shared"))))
				} else {
					txs[end[:1]].Abort()
				}
			}
			wantBlobs(t, c, strings.Fields(left)...)
		})
	}
}

func TestAbortsNeverCostAConcurrentCommitItsBlob(t *testing.T) {
	c := open(t)
	var contents []string
	var group errgroup.Group
	for i := range 40 {
		content := fmt.Sprint(i)
		contents = append(contents, content)
		item := sealed(t, entryOf(content, content))
		for _, commits := range []bool{false, true, false} {
			group.Go(func() error {
				tx := c.Begin()
				defer tx.Abort()
				if err := tx.Put(blobOf(content), strings.NewReader(content)); err != nil || !commits {
					return err
				}
				return tx.Commit(item)
			})
		}
	}
	must(t, group.Wait())
	wantBlobs(t, c, contents...)
}

func TestStoreTriesAgainOnlyIfThatCanHelp(t *testing.T) {
	vanish := func(c *cache.Cache) error { return c.Blobs.Remove(blobOf("lost").Digest) }
	vanishAndRead := func(c *cache.Cache) error { return errors.Join(vanish(c), c.Blobs.Verify(blobOf("lost"))) }
	corrupt := func(c *cache.Cache) error {
		db, err := sql.Open("sqlite", store.Files(c.Dir)[0])
		if err == nil {
			_, err = db.Exec("DROP TABLE blobs")
			err = errors.Join(err, db.Close())
		}
		return err
	}
	for name, x := range map[string]struct {
		// mishap happens at the end of the first so many fills.
		mishap       func(*cache.Cache) error
		times, fills int
		want         error
	}{
		"nothing goes wrong":               {nil, 0, 1, nil},
		"a blob goes before the commit":    {vanish, 2, 3, nil},
		"a blob goes before it is read":    {vanishAndRead, 1, 2, nil},
		"the index proves corrupt":         {corrupt, 1, 2, nil},
		"a blob goes each time":            {vanish, 100, 3, store.ErrVanished},
		"the result is refused on its own": {func(*cache.Cache) error { return io.ErrClosedPipe }, 1, 1, io.ErrClosedPipe},
	} {
		t.Run(name, func(t *testing.T) {
			c, fills := open(t), 0
			_, err := c.Store(func(tx *cache.Tx) (_ store.Item, err error) {
				put(t, tx, "kept", "lost")
				fills++
				if fills <= x.times {
					err = x.mishap(c)
				}
				return sealed(t, entryOf("a", "kept", "lost")), err
			})
			_, missing := c.Index.Lookup(keyOf("a"))
			if !errors.Is(err, x.want) || fills != x.fills || (missing == nil) != (x.want == nil) {
				t.Errorf("got %v after %d fills, and then Lookup gives %v", err, fills, missing)
			}
			if x.want == nil {
				wantBlobs(t, c, "kept", "lost")
			} else {
				wantBlobs(t, c)
			}
		})
	}
}

func TestBorrowedBlobsStayUntilTheCacheIsClosed(t *testing.T) {
	c := open(t)
	fill := func(name string, contents ...string) func(*cache.Tx) (store.Item, error) {
		return func(tx *cache.Tx) (store.Item, error) {
			put(t, tx, contents...)
			return sealed(t, entryOf(name, contents...)), nil
		}
	}
	_, err := c.Borrow(fill("borrowed", "borrowed", "shared"))
	must(t, err)
	_, err = c.Store(fill("stored", "shared"))
	must(t, err)
	other := c.Begin()
	put(t, other, "borrowed")
	other.Abort()

	if _, err := c.Index.Lookup(keyOf("borrowed")); !errors.Is(err, store.ErrNotFound) {
		t.Errorf("Lookup of the borrowed entry gives %v", err)
	}
	wantBlobs(t, c, "borrowed", "shared")
	c.Close()
	wantBlobs(t, c, "shared")
}
