//go:build unix

package artifacts

import (
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/treetest"
)

var must = treetest.Must

// newStore returns an empty store, and moves to an empty working directory.
func newStore(t *testing.T) *Store {
	t.Chdir(t.TempDir())
	s := New(fsys.Real(t.TempDir()))
	s.Hasher.Workers = 3
	t.Cleanup(s.Close)
	return s
}

func declare(t *testing.T, texts ...string) (set pattern.Set) {
	dir, err := syscall.Getwd()
	must(t, err)
	place := pattern.At(dir, "", "", false)
	for _, text := range texts {
		p, err := place.Parse(text)
		must(t, err)
		set = append(set, p)
	}
	return set
}

// capture stores the outputs, and returns them as they come back from an entry's encoding.
func capture(t *testing.T, s *Store, declared pattern.Set) []entry.Output {
	listing, err := s.List(declared, nil)
	must(t, err)
	must(t, s.Capture(listing))
	sealed, err := entry.Seal(&entry.Entry{Key: [32]byte{1}, Outputs: listing.Outputs}, nil)
	must(t, err)
	e, err := entry.Open(sealed)
	must(t, err)
	return e.Outputs
}

func TestRandomTreeComesBackTheSame(t *testing.T) {
	for seed := range uint64(60) {
		s, r := newStore(t), rand.New(rand.NewPCG(seed, 1))
		treetest.Grow(t, r, "out", 3)
		want := treetest.Describe(t, ".")
		declared := declare(t, [][]string{{"out"}, {"o*"}, {"out", "out/a*", "o?t"}}[seed%3]...)
		outputs := capture(t, s, declared)
		check := func(after string, clean bool) {
			must(t, s.Restore(declared, outputs, clean))
			if got := treetest.Describe(t, "."); !maps.Equal(got, want) {
				t.Fatalf("seed %d, after %s:\n got %q\nwant %q", seed, after, got, want)
			}
		}
		check("nothing", false)
		for _, path := range slices.Sorted(maps.Keys(want))[1:] {
			if r.IntN(3) == 0 {
				_ = os.RemoveAll(path)
			}
		}
		check("removing some", false)
		must(t, os.RemoveAll("out"))
		check("removing all", false)
		must(t, os.RemoveAll("out"))
		treetest.Grow(t, r, "out", 3)
		check("putting another tree there", true)
	}
}

func TestRestoreOverAnotherTreeLosesNothing(t *testing.T) {
	conflicts := 0
	for seed := range uint64(60) {
		s, r := newStore(t), rand.New(rand.NewPCG(seed, 2))
		treetest.Grow(t, r, "out", 2)
		declared := declare(t, "out")
		outputs := capture(t, s, declared)
		must(t, os.RemoveAll("out"))
		treetest.Grow(t, r, "out", 2)
		before := treetest.Describe(t, ".")

		err := s.Restore(declared, outputs, false)
		after := treetest.Describe(t, ".")
		if _, conflict := errors.AsType[*ConflictError](err); conflict {
			if conflicts++; !maps.Equal(before, after) {
				t.Fatalf("seed %d: a refused restore changed the tree", seed)
			}
			continue
		}
		must(t, err)
		for path, was := range before {
			if sum := was[len("-rw-r--r-- "):]; was[0] == '-' && after[path] != was {
				if held, _ := filepath.Glob(s.dir + "/blobs/*/" + sum); len(held) == 0 {
					t.Fatalf("seed %d: %q was replaced, and its bytes are nowhere", seed, path)
				}
			}
		}
	}
	if conflicts < 10 || conflicts > 50 {
		t.Errorf("%d of 60 restores were refused, which doesn't try both outcomes", conflicts)
	}
}

func TestConcurrentRestoresAllSucceed(t *testing.T) {
	s := newStore(t)
	treetest.Grow(t, rand.New(rand.NewPCG(3, 3)), "out", 3)
	treetest.Write(t, "build/deep/a.o", "a")
	declared, want := declare(t, "out", "build/deep/a.o"), treetest.Describe(t, "out")
	outputs := capture(t, s, declared)
	for range 20 {
		must(t, errors.Join(os.RemoveAll("out"), os.RemoveAll("build")))
		var group sync.WaitGroup
		for range 4 {
			group.Go(func() {
				if err := s.Restore(declared, outputs, false); err != nil {
					t.Error(err)
				}
			})
		}
		group.Wait()
		if top, _ := os.ReadDir("."); len(top) != 2 || !maps.Equal(treetest.Describe(t, "out"), want) {
			t.Fatalf("the tree differs, or has debris beside it: %v", top)
		}
	}
}

func TestRestoreWritesOnlyWhatTheCallDeclares(t *testing.T) {
	s := newStore(t)
	treetest.Write(t, "x", "payload")
	blob, _, err := s.PutFile("x")
	must(t, err)
	must(t, errors.Join(os.Mkdir("elsewhere", 0o755), os.Mkdir("gen", 0o755), os.Symlink("../elsewhere", "gen/link")))
	file := func(path string) entry.File {
		return entry.File{Path: path, Kind: entry.Regular, Mode: 0o644, Blob: blob}
	}
	before := treetest.Describe(t, ".")
	for name, c := range map[string]struct {
		declared []string
		outputs  []entry.Output
	}{
		"another pattern":          {[]string{"out"}, []entry.Output{{Pattern: "y", Files: []entry.File{file("")}}}},
		"no match of the glob":     {[]string{"*.o"}, []entry.Output{{Pattern: "*.o", Files: []entry.File{file("main.c")}}}},
		"through a link on disk":   {[]string{"gen"}, []entry.Output{{Pattern: "gen", Files: []entry.File{file("link/y")}}}},
		"through a link in a glob": {[]string{"gen/*/y"}, []entry.Output{{Pattern: "gen/*/y", Files: []entry.File{file("link/y")}}}},
		"through another output's link": {[]string{"a", "a/y"}, []entry.Output{
			{Pattern: "a", Files: []entry.File{{Kind: entry.Symlink, Target: "elsewhere"}}},
			{Pattern: "a/y", Files: []entry.File{file("")}},
		}},
	} {
		if err := s.Restore(declare(t, c.declared...), c.outputs, false); err == nil || !maps.Equal(treetest.Describe(t, "."), before) {
			t.Errorf("%s: got %v, and want a refusal that changes nothing", name, err)
		}
	}
}

func TestSweepRemovesOnlyADeadProcessesTemporaryFiles(t *testing.T) {
	s := newStore(t)
	here, err := os.Getwd()
	must(t, err)
	temp := s.TempPath(here)
	treetest.Write(t, temp+"/half-written", "x")
	treetest.Write(t, s.dir+"/tmp/not-ours", "x")
	other := New(s.dir)
	if swept, _ := other.SweepTemporary(false); swept != 0 {
		t.Fatalf("swept %d files of a live process", swept)
	}
	s.scratch.lock.Abandon()
	for _, dryRun := range []bool{true, false} {
		swept, _ := other.SweepTemporary(dryRun)
		if _, err := os.Stat(temp); swept != 1 || (err == nil) != dryRun {
			t.Fatalf("dry run %t: swept %d, and the file gives %v", dryRun, swept, err)
		}
	}
	if left, _ := os.ReadDir(s.dir + "/tmp"); len(left) != 1 || left[0].Name() != "not-ours" {
		t.Errorf("tmp holds %v", left)
	}
}
