// Package memo hashes files, and remembers their digests so that an unchanged file is not read
// again. It remembers the names in directories in the same way.
//
// A digest is remembered under the file's stamp: its device, inode, size, mtime and ctime. Two
// writes within one tick of the filesystem's clock can leave the same stamp, so a digest is
// remembered only if the file was settled, which means that its last change was more than a tick
// ago. Any later change then gives it a new stamp, under which nothing is remembered.
//
// The digests of files that are hashed together form one record, which a [Keeper] stores. Losing a
// record costs only the time to read the files again.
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
	// clockSkew is how far a file server's clock may lag ours. A remembered digest is used by later
	// calls, so its file must be settled by the server's clock too.
	clockSkew = 2*time.Second - 2*fsys.Tick

	// Reading a record takes about as long as hashing this many files, or this many bytes. Sets
	// that exceed neither figure are not remembered.
	breakEvenFiles = 8
	breakEvenBytes = 16 << 10
)

// laggedNow returns the current time by the slowest clock that a file server may have. A file or
// directory is remembered only if it is settled at that time.
func laggedNow() time.Time { return clock.Now().Add(-clockSkew) }

// ErrChanged means that a file changed between being examined and being used.
var ErrChanged = errors.New("changed while it was being read")

// Keeper stores a record for each set of files, under the digest of the set's name. It may drop any
// record at any time.
type Keeper interface {
	// Recall returns the set's record, or nil if there is none.
	Recall(set digest.Digest) []byte
	// Remember replaces the set's record.
	Remember(set digest.Digest, record []byte)
}

var recordLocks [256]sync.Mutex

// Claim locks the record of a set within this process, and returns the function that unlocks it.
// Goroutines that need the same record then compute it only once: otherwise each of a build's first
// steps would hash the compiler. All sets share 256 locks, so a goroutine that claims a second set
// before releasing the first may deadlock.
func Claim(set digest.Digest) (release func()) {
	mu := &recordLocks[set[0]]
	mu.Lock()
	return mu.Unlock
}

// Hasher finds the digests of files. It takes them from Keeper where it can, and reads the other
// files with up to Workers goroutines. Its zero value remembers nothing, and reads one file at a
// time.
type Hasher struct {
	Keeper  Keeper
	Workers int
}

// File is a regular file to hash. The caller sets Path and Stamp.
type File struct {
	Path  string // below the directory given to Sum
	Stamp fsys.Stamp

	// Sum sets Digest and Settled.
	Digest digest.Digest
	// Settled says that any later change will show in the stamp.
	Settled bool
}

// Sum fills in the digests of files. Their paths are relative to dir, or absolute if dir is empty.
// set names the record, so calls that hash mostly the same files should use the same name.
//
// Sum returns an error that wraps ErrChanged if a file that it opens has a stamp other than the
// given one. Any other error means that a file can't be read.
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
		learnDevice(dir, f)
		f.Digest, f.Settled = known.find(f.Stamp)
		if !f.Settled {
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

// SumOne is Sum for a single file. The record is named by the path, so all calls share it.
func (h Hasher) SumOne(path string, stamp fsys.Stamp) (File, error) {
	files := []File{{Path: path, Stamp: stamp}}
	err := h.Sum("file "+path, "", files)
	return files[0], err
}

// SumOpen hashes an open file whose path is unknown. The record is named by the inode.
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
		f.Digest, f.Settled = known.find(f.Stamp)
		if f.Settled {
			return *f, nil
		}
	}
	err = f.hash(file)
	if err == nil && keep && f.Settled {
		h.Keeper.Remember(id, pack(files))
	}
	return *f, err
}

// worthKeeping reports whether hashing the files would take longer than reading their record.
func worthKeeping(files []File) bool {
	var size int64
	for i := range files[:min(len(files), breakEvenFiles)] {
		size += files[i].Stamp.Size
	}
	return len(files) > breakEvenFiles || size > breakEvenBytes
}

// read opens the file and hashes it. It returns ErrChanged if the file's stamp is not f.Stamp.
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

// hash sets f.Digest and f.Settled from the open file. It doesn't stat the file again afterwards.
// If a settled file is written during the read, it gets a new stamp, so the wrong digest is never
// recalled.
func (f *File) hash(file fsys.File) (err error) {
	settled := f.Stamp.Settled(laggedNow())
	if f.Stamp.Size > 0 {
		f.Digest, err = digest.Read(file, f.Stamp.Size, nil)
		if !errors.Is(err, digest.ErrShort) {
			f.Settled = settled
			return err
		}
	}
	// Files in /proc and /sys misstate their size, and change without getting a new stamp.
	// So a file that seems empty, or ends early, is read to its end and never counts as settled.
	f.Digest, _, err = digest.ReadAll(io.NewSectionReader(file, 0, math.MaxInt64))
	return err
}

const (
	stampSize = 5 * 8
	rowSize   = stampSize + digest.Size
)

type packedStamp [stampSize]byte

func packStamp(s fsys.Stamp) (p packedStamp) {
	s = saltedIfFromImage(s)
	for i, v := range [...]uint64{s.Dev, s.Ino, uint64(s.Size), uint64(s.Mtime), uint64(s.Ctime)} {
		binary.LittleEndian.PutUint64(p[8*i:], v)
	}
	return p
}

// pack returns the record of the files that are settled.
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

// A record holds a row for each file: its stamp, then its digest. The rows are in the order of the
// files in the Sum that wrote them, so an unchanged set is read straight through. The map is built
// only when a lookup doesn't match the next row.
type record struct {
	packed []byte
	next   int                 // the offset of the row after the last match
	rows   map[packedStamp]int // the offset of each stamp's row
}

// find returns the digest that is remembered for a stamp, and whether there is any.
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
		at, ok = r.rows[stamp]
		if !ok {
			return digest.Digest{}, false
		}
	}
	r.next = at + rowSize
	return digest.Digest(r.packed[at+stampSize:]), true
}
