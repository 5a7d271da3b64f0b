package store

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/cachier-cli/cachier/internal/digest"
)

// eachOldCache runs a test on a copy of each released cache whose index has the first format.
func eachOldCache(t *testing.T, test func(t *testing.T, dir string)) {
	for _, name := range []string{"1", "2"} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			must(t, os.CopyFS(dir, os.DirFS(filepath.Join("..", "testdata", "formats", name, "cache"))))
			if got := formatOf(t, dir); got != Format {
				t.Fatalf("the index has format %d to begin with", got)
			}
			test(t, dir)
		})
	}
}

// formatOf reads the format of an index that nobody has open.
func formatOf(t *testing.T, dir string) int {
	t.Helper()
	db, err := connect(filepath.Join(dir, indexName), "")
	must(t, err)
	defer db.close()
	must(t, db.checkFormat())
	return db.format
}

// wholeEntries returns every entry, in a way that writes nothing.
func wholeEntries(t *testing.T, s *Store) map[digest.Key]Item {
	t.Helper()
	keys, err := s.WithPrefix("")
	if err != nil || len(keys) == 0 {
		t.Fatalf("got %d entries, %v", len(keys), err)
	}
	items := map[digest.Key]Item{}
	for _, key := range keys {
		items[key], err = s.Whole(key)
		must(t, err)
	}
	return items
}

func TestAnOldIndexIsReadAsItIs(t *testing.T) {
	eachOldCache(t, func(t *testing.T, dir string) {
		path := filepath.Join(dir, indexName)
		before, err := os.ReadFile(path)
		must(t, err)
		s := open(t, dir, Limits{})
		wholeEntries(t, s)
		wantNote(t, s, "in an index with no notes", "")
		s.Close()
		if after, err := os.ReadFile(path); err != nil || !bytes.Equal(before, after) {
			t.Errorf("reading changed the index: it has format %d, %v", formatOf(t, dir), err)
		}
	})
}

func TestTheFirstWriteMigratesAnOldIndex(t *testing.T) {
	eachOldCache(t, func(t *testing.T, dir string) {
		s := open(t, dir, Limits{})
		before := wholeEntries(t, s)
		s.WriteNote(noteName, []byte("why"))
		s.Close()
		if got := formatOf(t, dir); got != CurrentFormat {
			t.Errorf("the index has format %d", got)
		}
		s = open(t, dir, Limits{})
		wantNote(t, s, "after the migration", "why")
		if faults, err := s.Check(false); len(faults) > 0 || err != nil || !reflect.DeepEqual(wholeEntries(t, s), before) {
			t.Errorf("the entries differ, or the index has faults: %v, %v", faults, err)
		}
	})
}

func TestTwoProcessesMayBothSetOutToMigrate(t *testing.T) {
	eachOldCache(t, func(t *testing.T, dir string) {
		var both []*database
		for range 2 {
			db, err := openDatabase(filepath.Join(dir, indexName))
			must(t, err)
			defer db.close()
			must(t, db.checkFormat())
			both = append(both, db)
		}
		var group errgroup.Group
		for _, db := range both {
			group.Go(db.migrate)
		}
		must(t, group.Wait())
	})
}

func TestAMigrationThatFailsLeavesTheOldIndex(t *testing.T) {
	eachOldCache(t, func(t *testing.T, dir string) {
		db, err := openDatabase(filepath.Join(dir, indexName))
		must(t, err)
		// With no page to spare, the index is as good as on a full disk.
		must(t, db.exec("PRAGMA incremental_vacuum; PRAGMA max_page_count = 1"))
		err = db.migrate()
		db.close()
		if got := formatOf(t, dir); !IsDiskFull(err) || got != Format {
			t.Errorf("got %v, and the index has format %d", err, got)
		}
		s := open(t, dir, Limits{})
		must(t, s.Ready())
		wholeEntries(t, s)
	})
}
