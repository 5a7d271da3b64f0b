package memo

import (
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/treetest"
)

func scan(t *testing.T, h Hasher, root string) (paths []string) {
	t.Helper()
	items, _, err := h.Scan("set", root, 1, func(fsys.State, string, string) fsys.State { return 1 })
	treetest.Must(t, err)
	for item := range items {
		paths = append(paths, item.Path)
	}
	return paths
}

func TestRecordAnswersOnlyForAnUnchangedDirectory(t *testing.T) {
	root := t.TempDir()
	treetest.Write(t, filepath.Join(root, "a"), "")
	treetest.Write(t, filepath.Join(root, "b"), "")
	info, err := fsys.Stat(root)
	treetest.Must(t, err)
	h := Hasher{Keeper: keeper{digest.OfString("listings set " + root): packListings([]listing{{packStamp(info.Stamp), "a"}})}}
	if got := scan(t, h, root); !slices.Equal(got, []string{"a"}) {
		t.Errorf("the planted record was not used: %q", got)
	}
	time.Sleep(2 * fsys.Tick)
	treetest.Write(t, filepath.Join(root, "c"), "")
	if got := scan(t, h, root); !slices.Equal(got, []string{"a", "b", "c"}) {
		t.Errorf("after a change: %q", got)
	}
}

func TestYoungDirectoriesAreNotRemembered(t *testing.T) {
	root, kept := t.TempDir(), keeper{}
	oldest, err := fsys.Stat(root)
	treetest.Must(t, err)
	for i := range 2 * breakEvenFiles {
		treetest.Write(t, filepath.Join(root, strconv.Itoa(i), "file"), "")
	}
	whileYoung(t, oldest.Stamp, func(t *testing.T) {
		scan(t, Hasher{Keeper: kept}, root)
		if len(kept) > 0 {
			t.Error("they were remembered")
		}
	})
}

// On some filesystems a scan remembers no directory at all, so this test does without one.
func TestOnlyASettledDirectoryIsLearnt(t *testing.T) {
	now := time.Now()
	for age, want := range map[time.Duration]bool{0: false, time.Minute: true} {
		l := listings{began: now}
		l.Remember(fsys.Stamp{Ctime: now.Add(-age).UnixNano()}, []string{"a"})
		if l.hasNew != want {
			t.Errorf("at an age of %v: learnt %t, want %t", age, l.hasNew, want)
		}
	}
}

func TestTheKernelsDirectoriesAreNotRemembered(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("this system has no /proc")
	}
	const root = "/proc/sys"
	kept := keeper{}
	scan(t, Hasher{}, root) // they are dated when they are first looked at
	time.Sleep(clockSkew + 4*fsys.Tick)
	if paths := scan(t, Hasher{Keeper: kept}, root); len(paths) <= breakEvenFiles || len(kept) > 0 {
		t.Errorf("%d records of %d paths", len(kept), len(paths))
	}
}
