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
	root, began, kept := t.TempDir(), time.Now(), keeper{}
	for i := range 2 * worthFiles {
		treetest.Write(t, filepath.Join(root, strconv.Itoa(i), "file"), "")
	}
	scan(t, Hasher{Keeper: kept}, root)
	if time.Since(began) >= clockSkew {
		t.Skip("they are no longer young")
	}
	if len(kept) > 0 {
		t.Error("they were remembered")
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
	if paths := scan(t, Hasher{Keeper: kept}, root); len(paths) <= worthFiles || len(kept) > 0 {
		t.Errorf("%d records of %d paths", len(kept), len(paths))
	}
}
