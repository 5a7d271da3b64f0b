package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/treetest"
)

var must = treetest.Must

// blobDir is a flat content store.
type blobDir string

func (d blobDir) path(sum digest.Digest) string  { return filepath.Join(string(d), sum.String()) }
func (d blobDir) Remove(sum digest.Digest) error { return os.RemoveAll(d.path(sum)) }
func (d blobDir) Has(b entry.Blob) bool {
	_, err := os.Stat(d.path(b.Digest))
	return err == nil
}

func open(t *testing.T, dir string, limits Limits) *Store {
	t.Helper()
	must(t, os.MkdirAll(filepath.Join(dir, "content"), 0o700))
	if limits.MaxSize == 0 {
		limits.MaxSize = 1 << 30
	}
	if limits.Eviction == "" {
		limits.Eviction = LRU
	}
	s, err := Open(dir, limits, blobDir(filepath.Join(dir, "content")))
	must(t, err)
	t.Cleanup(s.Close)
	return s
}

func keyOf(name string) digest.Key { return digest.Key(digest.OfString(name)) }

func item(t *testing.T, s *Store, e entry.Entry, contents ...string) Item {
	t.Helper()
	e.Key, e.Stored = keyOf(e.Name), time.Now()
	for _, content := range contents {
		b := entry.Blob{Digest: digest.OfString(content), Size: int64(len(content))}
		treetest.Write(t, s.blobs.(blobDir).path(b.Digest), content)
		e.TraceBlobs = append(e.TraceBlobs, b)
	}
	sealed, err := entry.Seal(&e, nil)
	must(t, err)
	return Item{Found{Entry: &e}, sealed}
}

func named(name string) entry.Entry { return entry.Entry{Labels: entry.Labels{Name: name}} }

func names(t *testing.T, s *Store) string {
	t.Helper()
	rows, err := s.List()
	must(t, err)
	var all []string
	for _, row := range rows {
		all = append(all, row.Name)
	}
	slices.Sort(all)
	return strings.Join(all, " ")
}

func TestEachPolicyPicksItsOwnVictim(t *testing.T) {
	for policy, want := range map[Policy]string{
		LRS: "cheap idle new rare", LRU: "cheap new old rare", LFU: "cheap idle new old", Value: "idle new old rare", None: "cheap idle old rare",
	} {
		// The entries are stored under another policy, so this also tries a change of policy.
		dir := t.TempDir()
		s := open(t, dir, Limits{})
		for _, name := range []string{"old", "idle", "rare", "cheap"} {
			e := named(name)
			if name != "cheap" {
				e.Duration = time.Minute
			}
			must(t, s.Commit(item(t, s, e)))
		}
		for _, name := range []string{"idle", "idle", "old", "old", "cheap", "cheap", "rare"} {
			s.Note(Event{Time: time.Now(), Kind: Hit, Key: keyOf(name)})
		}
		s = open(t, dir, Limits{MaxEntries: 4, Eviction: policy})
		_, full := errors.AsType[*fullError](s.Commit(item(t, s, named("new"))))
		if got := names(t, s); got != want || full != (policy == None) {
			t.Errorf("%s left %q (full: %t), want %q", policy, got, full, want)
		}
	}
}

func TestSizeStaysTrueToTheDisk(t *testing.T) {
	const limit = 1 << 20
	dir, r := t.TempDir(), rand.New(rand.NewPCG(1, 6))
	s := open(t, dir, Limits{MaxSize: limit})
	for i := range 1200 {
		e := named(fmt.Sprint(r.IntN(600)))
		e.Streams.Inline = make([]byte, r.IntN(5000))
		shared := strings.Repeat(fmt.Sprint(r.IntN(10)), 20_000)
		s.Remember(digest.OfString(fmt.Sprint(i)), make([]byte, 5000))
		s.Note(Event{Time: time.Now(), Kind: Miss, Name: e.Name, Reason: "input was changed"})
		must(t, s.Commit(item(t, s, e, shared, fmt.Sprint(r.IntN(300)))))
	}
	onDiskNow := func() (total int64) {
		s.Close()
		must(t, filepath.Walk(dir, func(_ string, info os.FileInfo, err error) error {
			if err == nil && !info.IsDir() {
				total += onDisk(info.Size())
			}
			return err
		}))
		s = open(t, dir, Limits{MaxSize: limit})
		return total
	}
	const slack = fixedRoom + 200<<10
	faults, err := s.Check(false)
	stats, err2 := s.Stats()
	if size := onDiskNow(); len(faults) > 0 || err != nil || err2 != nil || stats.Bytes > limit || size > limit+slack || size < limit*3/4 {
		t.Errorf("%d bytes counted and %d on disk; faults %v, %v, %v", stats.Bytes, size, faults, err, err2)
	}
	rows, err := s.List()
	must(t, err)
	for _, row := range rows {
		_, err := s.Drop([]digest.Key{row.Key}, Event{Kind: Removed})
		must(t, err)
	}
	must(t, s.Tidy(true))
	stats, _ = s.Stats()
	if left, _ := os.ReadDir(filepath.Join(dir, "content")); len(left) > 0 || stats.Bytes != 0 || onDiskNow() > slack {
		t.Errorf("when empty: %d blobs, %d bytes counted, %d on disk", len(left), stats.Bytes, onDiskNow())
	}
}

func TestEntryTooLargeForTheStoreEvictsNothing(t *testing.T) {
	s := open(t, t.TempDir(), Limits{MaxSize: 20 << 10})
	must(t, s.Commit(item(t, s, named("small"), "x")))
	_, full := errors.AsType[*fullError](s.Commit(item(t, s, named("large"), strings.Repeat("x", 30<<10))))
	if got := names(t, s); !full || got != "small" || !s.blobs.Has(entry.Blob{Digest: digest.OfString("x")}) {
		t.Errorf("full: %t; left %q", full, got)
	}
}

func TestCommitNoticesABlobSweptBeforeIt(t *testing.T) {
	s := open(t, t.TempDir(), Limits{})
	must(t, s.Commit(item(t, s, named("first"), "shared")))
	second := item(t, s, named("second"), "shared")
	_, err := s.Drop([]digest.Key{keyOf("first")}, Event{Kind: Removed})
	must(t, err)
	if err := s.Commit(second); !errors.Is(err, ErrVanished) || names(t, s) != "" {
		t.Errorf("got %v, and entries %q", err, names(t, s))
	}
}

func TestHitDoesNotWaitForAWriter(t *testing.T) {
	dir := t.TempDir()
	writer := open(t, dir, Limits{})
	must(t, writer.Commit(item(t, writer, named("a"))))
	must(t, writer.write(func() error {
		reader := open(t, dir, Limits{})
		_, err := reader.Lookup(keyOf("a"))
		reader.Note(Event{Time: time.Now(), Kind: Hit, Key: keyOf("a"), Saved: time.Second})
		reader.Remember(digest.Digest{}, []byte("hashes"))
		reader.Close()
		return err
	}))
	if stats, err := writer.Stats(); err != nil || stats.Tally != (Tally{Hits: 1, Saved: time.Second}) {
		t.Errorf("got %+v, %v", stats, err)
	}
}

func TestDamageToTheIndexIsNeverAWrongEntry(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, Limits{})
	for i := range 30 {
		must(t, s.Commit(item(t, s, named(fmt.Sprint(i)), fmt.Sprint(i))))
	}
	s.Close()
	sound, err := os.ReadFile(s.path(indexName))
	must(t, err)
	for seed := range uint64(150) {
		r, damaged := rand.New(rand.NewPCG(seed, 7)), slices.Clone(sound)
		for range 1 + r.IntN(60) {
			// The header's version field is left alone: a higher one means a newer format.
			damaged[64+r.IntN(len(damaged)-64)] ^= 1 << r.IntN(8)
		}
		if seed%10 == 0 {
			damaged = damaged[:r.IntN(len(damaged))]
		}
		must(t, os.WriteFile(s.path(indexName), damaged, 0o600))
		s = open(t, dir, Limits{})
		for i := range 30 {
			if found, err := s.Lookup(keyOf(fmt.Sprint(i))); err == nil && (found.Name != fmt.Sprint(i) || found.Foreign) {
				t.Fatalf("seed %d: entry %d came back as %+v", seed, i, found)
			}
		}
		fresh := item(t, s, named("fresh"))
		if err = s.Commit(fresh); errors.Is(err, ErrReset) {
			err = s.Commit(fresh)
		}
		if err != nil {
			t.Fatalf("seed %d: caching didn't resume: %v", seed, err)
		}
		s.Close()
	}
}

func FuzzJournal(f *testing.F) {
	f.Add([]byte(frameMark + "\x7ftorn"))
	f.Fuzz(func(t *testing.T, garbage []byte) {
		want := Event{Time: time.Unix(1, 0), Kind: Hit, Name: "after"}
		if got := readFrames(slices.Concat(garbage, frame(want))); len(got) == 0 || got[len(got)-1] != want {
			t.Errorf("the event after %q was lost: %v", garbage, got)
		}
	})
}

func TestAnotherProgramsDatabaseIsLeftAlone(t *testing.T) {
	path := filepath.Join(t.TempDir(), indexName)
	db, err := connect(path, "")
	must(t, err)
	must(t, db.exec("CREATE TABLE theirs(x)"))
	db.close()
	before, _ := os.ReadFile(path)
	_, err = Open(filepath.Dir(path), Limits{}, nil)
	if after, _ := os.ReadFile(path); !errors.Is(err, errOtherProgram) || !slices.Equal(before, after) {
		t.Errorf("got %v; the file is unchanged: %t", err, slices.Equal(before, after))
	}
}
