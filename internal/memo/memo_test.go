package memo

import (
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/treetest"
)

type keeper map[digest.Digest][]byte

func (k keeper) Recall(set digest.Digest) []byte           { return k[set] }
func (k keeper) Remember(set digest.Digest, record []byte) { k[set] = record }

func largeFile(t *testing.T) (string, fsys.Stamp) {
	path := filepath.Join(t.TempDir(), "file")
	treetest.Write(t, path, strings.Repeat("x", 2*breakEvenBytes))
	info, err := fsys.Stat(path)
	treetest.Must(t, err)
	return path, info.Stamp
}

// whileYoung runs test with the clock stopped just before a file with this stamp is old enough to be remembered.
func whileYoung(t *testing.T, stamp fsys.Stamp, test func(*testing.T)) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(time.Unix(0, max(stamp.Ctime, stamp.Mtime)).Add(clockSkew)))
		test(t)
	})
}

func TestYoungFileIsNotRemembered(t *testing.T) {
	path, stamp := largeFile(t)
	whileYoung(t, stamp, func(t *testing.T) {
		kept := keeper{}
		if f, err := (Hasher{Keeper: kept}).SumOne(path, stamp); err != nil || f.Settled || len(kept) > 0 {
			t.Errorf("settled %t, %d records, %v", f.Settled, len(kept), err)
		}
		time.Sleep(time.Minute)
		if f, err := (Hasher{Keeper: kept}).SumOne(path, stamp); err != nil || !f.Settled || len(kept) != 1 {
			t.Errorf("a minute later: settled %t, %d records, %v", f.Settled, len(kept), err)
		}
	})
}

func TestRecordAnswersOnlyForTheWholeStamp(t *testing.T) {
	path, stamp := largeFile(t)
	planted, actual := digest.OfString("planted"), digest.OfString(strings.Repeat("x", 2*breakEvenBytes))
	for field, change := range map[string]func(*fsys.Stamp){
		"nothing": func(*fsys.Stamp) {},
		"device":  func(s *fsys.Stamp) { s.Dev++ },
		"inode":   func(s *fsys.Stamp) { s.Ino++ },
		"size":    func(s *fsys.Stamp) { s.Size++ },
		"mtime":   func(s *fsys.Stamp) { s.Mtime++ },
		"ctime":   func(s *fsys.Stamp) { s.Ctime++ },
	} {
		was := stamp
		change(&was)
		other := File{Stamp: fsys.Stamp{Size: 1}, Settled: true}
		kept := keeper{digest.OfString("file " + path): pack([]File{other, {Stamp: was, Digest: planted, Settled: true}})}
		want := actual
		if field == "nothing" {
			want = planted
		}
		if f, err := (Hasher{Keeper: kept}).SumOne(path, stamp); err != nil || f.Digest != want {
			t.Errorf("with %s changed: got %s, %v; want %s", field, f.Digest, err, want)
		}
	}
}
