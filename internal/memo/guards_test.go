package memo

import (
	"errors"
	"io"
	"math"
	"testing"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/treetest"
)

func TestAFileThatChangedSinceItsStampIsNotHashed(t *testing.T) {
	path, stamp := largeFile(t)
	stamp.Mtime--
	if _, err := (Hasher{}).SumOne(path, stamp); !errors.Is(err, ErrChanged) {
		t.Errorf("got %v", err)
	}
}

func TestAYoungFileIsNotRememberedBesideAnOldOne(t *testing.T) {
	young, old := File{Stamp: fsys.Stamp{Size: 1}}, File{Stamp: fsys.Stamp{Size: 2}, Settled: true}
	known := record{packed: pack([]File{young, old})}
	_, hasYoung := known.find(young.Stamp)
	if _, hasOld := known.find(old.Stamp); hasYoung || !hasOld {
		t.Errorf("the young file is remembered: %t; the old one: %t", hasYoung, hasOld)
	}
}

// The stamps here are those of filesystems that a test can't make.
func TestAStampThatProvesNothingNeverSettlesAFile(t *testing.T) {
	path, actual := largeFile(t)
	file, _, err := fsys.Open(path)
	treetest.Must(t, err)
	defer file.Close()
	whole, _, err := digest.ReadAll(io.NewSectionReader(file, 0, actual.Size))
	treetest.Must(t, err)
	for name, stamp := range map[string]fsys.Stamp{
		"no size, as in /proc":       {Ctime: 1},
		"too large, as in /sys":      {Ctime: 1, Size: actual.Size + 1},
		"no ctime, and a late mtime": {Mtime: math.MaxInt64, Size: actual.Size},
	} {
		f := File{Stamp: stamp}
		if err := f.hash(file); err != nil || f.Settled || f.Digest != whole {
			t.Errorf("%s: settled %t, digest %s, %v; want %s", name, f.Settled, f.Digest, err, whole)
		}
	}
}
