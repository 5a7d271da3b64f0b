// Package memo hashes files, and remembers each digest for as long as the
// file's stamp proves that it is unchanged. It does the same for directories' names.
package memo

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"sync"
	"time"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/parallel"
)

const (
	// clockSkew is how far a file server's clock may lag ours. A digest outlives
	// the call, so its file must have settled by that clock too.
	clockSkew = 2*time.Second - 2*fsys.Tick

	// Reading a record costs about as much as hashing this much.
	worthFiles = 8
	worthBytes = 16 << 10
)

// trustedNow is the time by which a file or a directory must have settled, to be remembered.
func trustedNow() time.Time { return clock.Now().Add(-clockSkew) }

// ErrChanged means that a file changed while it was being looked at.
var ErrChanged = errors.New("changed while it was being read")

// Keeper keeps one packed record for each set of files. It may forget any.
type Keeper interface {
	Recall(set digest.Digest) []byte
	Remember(set digest.Digest, record []byte)
}

var claims [256]sync.Mutex

// Claim waits for any goroutine that is making the record of this name, so that a build's
// first steps don't each read the compiler. One name in 256 shares its lock and its wait, so the holder may claim no other.
func Claim(set digest.Digest) (release func()) {
	claim := &claims[set[0]]
	claim.Lock()
	return claim.Unlock
}

// Hasher finds the digests of files. Its zero value remembers nothing and uses one thread.
type Hasher struct {
	Keeper  Keeper
	Workers int
}

// File is a regular file to hash.
type File struct {
	Path  string // below the directory given to Sum
	Stamp fsys.Stamp

	// Sum sets the rest.
	Digest digest.Digest
	// Settled says that any later change will show in the stamp.
	Settled bool
}

// Sum fills in the digests of files, which are below dir, or absolute if dir
// is empty. set names the record: calls that ask for much the same files
// should use the same name.
func (h Hasher) Sum(set, dir string, files []File) error {
	var known record
	id, keep := digest.OfString(set), h.Keeper != nil && worthKeeping(files)
	if keep {
		defer Claim(id)()
		known.packed = h.Keeper.Recall(id)
	}
	var unknown []*File
	for i := range files {
		f := &files[i]
		if f.Digest, f.Settled = known.find(f.Stamp); !f.Settled {
			unknown = append(unknown, f)
		}
	}
	err := parallel.Each(len(unknown), h.Workers, func(i int) error { return unknown[i].read(dir) })
	if err != nil || !keep {
		return err
	}
	for _, f := range unknown {
		if f.Settled {
			h.Keeper.Remember(id, pack(files))
			break
		}
	}
	return nil
}

// SumOne hashes one file, whose record every call shares.
func (h Hasher) SumOne(path string, stamp fsys.Stamp) (File, error) {
	files := []File{{Path: path, Stamp: stamp}}
	err := h.Sum("file "+path, "", files)
	return files[0], err
}

// SumOpen hashes a file that has no path to open it by.
func (h Hasher) SumOpen(file fsys.File) (File, error) {
	info, err := file.Stat()
	if err != nil {
		return File{}, err
	}
	files := []File{{Stamp: info.Stamp}}
	f := &files[0]
	id, keep := digest.OfString(fmt.Sprint("inode ", info.ID)), h.Keeper != nil && worthKeeping(files)
	if keep {
		known := record{packed: h.Keeper.Recall(id)}
		if f.Digest, f.Settled = known.find(f.Stamp); f.Settled {
			return *f, nil
		}
	}
	if err = f.hash(file); err == nil && keep && f.Settled {
		h.Keeper.Remember(id, pack(files))
	}
	return *f, err
}

func worthKeeping(files []File) bool {
	var size int64
	for i := range files[:min(len(files), worthFiles)] {
		size += files[i].Stamp.Size
	}
	return len(files) > worthFiles || size > worthBytes
}

func (f *File) read(dir string) error {
	path := fsys.Join(dir, f.Path)
	file, info, err := fsys.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if info.Stamp != f.Stamp {
		return fmt.Errorf("%s %w", path, ErrChanged)
	}
	return f.hash(file)
}

// hash needs no second stat: a write during the read gives a settled file a
// new stamp, under which this digest is never found.
func (f *File) hash(file fsys.File) (err error) {
	settled := f.Stamp.Settled(trustedNow())
	if f.Stamp.Size > 0 {
		if f.Digest, err = digest.Read(file, f.Stamp.Size, nil); !errors.Is(err, digest.ErrShort) {
			f.Settled = settled
			return err
		}
	}
	// Files of /proc and /sys misstate their size, and change without a new stamp.
	f.Digest, _, err = digest.ReadAll(io.NewSectionReader(file, 0, math.MaxInt64))
	return err
}

const (
	stampSize = 5 * 8
	rowSize   = stampSize + digest.Size
)

type packedStamp [stampSize]byte

func packStamp(s fsys.Stamp) (p packedStamp) {
	for i, v := range [...]uint64{s.Dev, s.Ino, uint64(s.Size), uint64(s.Mtime), uint64(s.Ctime)} {
		binary.LittleEndian.PutUint64(p[8*i:], v)
	}
	return p
}

func pack(files []File) []byte {
	packed := make([]byte, 0, len(files)*rowSize)
	for i := range files {
		if f := &files[i]; f.Settled {
			stamp := packStamp(f.Stamp)
			packed = append(append(packed, stamp[:]...), f.Digest[:]...)
		}
	}
	return packed
}

// record is rows of a stamp and a digest, in the order of the last Sum. An
// unchanged set is read straight through; only a changed one needs the map.
type record struct {
	packed []byte
	next   int
	rows   map[packedStamp]int
}

func (r *record) find(s fsys.Stamp) (digest.Digest, bool) {
	if s.Size == 0 || len(r.packed) < rowSize {
		return digest.Digest{}, false
	}
	stamp, at := packStamp(s), r.next
	if at+rowSize > len(r.packed) || packedStamp(r.packed[at:]) != stamp {
		if r.rows == nil {
			r.rows = make(map[packedStamp]int, len(r.packed)/rowSize)
			for i := 0; i+rowSize <= len(r.packed); i += rowSize {
				r.rows[packedStamp(r.packed[i:])] = i
			}
		}
		var ok bool
		if at, ok = r.rows[stamp]; !ok {
			return digest.Digest{}, false
		}
	}
	r.next = at + rowSize
	return digest.Digest(r.packed[at+stampSize:]), true
}
