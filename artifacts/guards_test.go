//go:build unix

package artifacts

import (
	"errors"
	"maps"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/restore"
	"github.com/cachier-cli/cachier/internal/treetest"
)

func TestCaptureRefusesAFileThatChangedAfterItWasListed(t *testing.T) {
	s := newStore(t)
	treetest.Write(t, "out", "built")
	listing, err := s.List(declare(t, "out"), nil)
	must(t, err)
	treetest.Write(t, "out", "then edited")
	if err := s.Capture(listing); !errors.Is(err, memo.ErrChanged) {
		t.Errorf("got %v", err)
	}
}

func TestALargeFileThatChangesAsItIsCopiedIsRefused(t *testing.T) {
	s := newStore(t)
	treetest.Write(t, "out", strings.Repeat("x", 1<<20))
	src, opened, err := fsys.Open("out")
	must(t, err)
	defer src.Close()
	must(t, os.Truncate("out", 2<<20))
	if _, err := s.NewBatch().putLarge(src, opened.Stamp); !errors.Is(err, memo.ErrChanged) {
		t.Errorf("got %v", err)
	}
}

func TestListRefusesWhatAHitCouldNotGiveBack(t *testing.T) {
	for name, c := range map[string]struct {
		declared []string
		run      func() error
		want     string
	}{
		"a new FIFO":             {[]string{"out"}, func() error { return syscall.Mkfifo("out/new", 0o600) }, restore.ErrSpecial.Error()},
		"a declared FIFO":        {[]string{"out/old"}, func() error { return nil }, restore.ErrSpecial.Error()},
		"a write through a link": {[]string{"link"}, func() error { return os.WriteFile("link", []byte("more"), 0o600) }, "wrote through it"},
		"a file below a link":    {[]string{"new", "new/file"}, func() error { return os.Symlink(".", "new") }, "not a directory"},
	} {
		s := newStore(t)
		treetest.Write(t, "file", "x")
		must(t, errors.Join(os.Mkdir("out", 0o755), syscall.Mkfifo("out/old", 0o600), os.Symlink("file", "link")))
		declared := declare(t, c.declared...)
		before := s.Observe(declared)
		must(t, c.run())
		if _, err := s.List(declared, before); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// A restore takes a path if, and only if, a capture would have stored it.
func TestRestoreAndCaptureSkipTheSame(t *testing.T) {
	for _, c := range []struct {
		declared, path string
		stored         bool
	}{
		{"**/*.sh", ".git/hooks/a.sh", false},
		{"**/*.sh", "sub/.GIT/a.sh", false},
		{"*", ".git/config", false},
		{"*/config", ".git/config", false},
		{"o*", "out/.git/config", true},
		{".", "sub/.git/config", true},
		{".", "cache/index", false},
	} {
		t.Chdir(t.TempDir())
		declared := declare(t, c.declared)
		s := New(fsys.Join(declared[0].Base, "cache"))
		treetest.Write(t, c.path, "x")
		listing, err := s.List(declared, nil)
		must(t, err)
		_, err = s.Targets(declared, []entry.Output{{Pattern: c.declared, Files: []entry.File{{Path: c.path, Kind: entry.Regular}}}}, false)
		if stored := listing.Size > 0; stored != c.stored || (err == nil) != c.stored {
			t.Errorf("%s in %s: stored %t, and a restore gives %v", c.path, c.declared, stored, err)
		}
	}
}

func TestCleanRemovesNothingThroughALinkThatItRestores(t *testing.T) {
	s := newStore(t)
	treetest.Write(t, "far/x", "mine")
	must(t, errors.Join(os.Mkdir("out", 0o755), os.Symlink("../far", "out/l")))
	declared, want := declare(t, "out"), treetest.Describe(t, ".")
	outputs := capture(t, s, declared)
	must(t, os.Remove("out/l"))
	// Only its place tells this one from the file that the link leads to.
	must(t, errors.Join(os.Mkdir("out/l", 0o755), os.Link("far/x", "out/l/x")))
	treetest.Write(t, "out/extra/x", "stale")
	must(t, s.Restore(declared, outputs, true))
	if got := treetest.Describe(t, "."); !maps.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAnEntryRemovesAndWritesOnlyWhatItsCallCouldHave(t *testing.T) {
	s := newStore(t)
	for name, c := range map[string]struct {
		output  entry.Output
		inPlace bool
	}{
		"a removal, not in place":    {entry.Output{Removed: []string{"a"}}, false},
		"a removal in .git":          {entry.Output{Removed: []string{".git/HEAD"}}, true},
		"a removal that is held":     {entry.Output{Removed: []string{"a"}, Files: []entry.File{{Path: "a", Kind: entry.Regular}}}, true},
		"a removal of what is out":   {entry.Output{Removed: []string{"own/a"}}, true},
		"a file in what's taken out": {entry.Output{Files: []entry.File{{Path: "own/a", Kind: entry.Regular}}}, false},
	} {
		declared := declare(t, "out")
		declared[0].InPlace, declared[0].Except, c.output.Pattern = c.inPlace, declare(t, "out/own"), "out"
		if _, err := s.Targets(declared, []entry.Output{c.output}, false); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}
