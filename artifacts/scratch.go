package artifacts

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/filelock"
	"github.com/cachier-cli/cachier/internal/fsys"
)

// scratch owns one process's temporary files, in the cache and among the
// outputs. Their names carry its id. Its lock shows that they are in use, and
// the lock's note lists the other directories that may hold some.
type scratch struct {
	dir, id string
	lock    *filelock.Lock
	count   atomic.Int64
}

const (
	ownerSuffix = ".owner"
	idLength    = 16
)

func newID() string { return hex.EncodeToString(binary.BigEndian.AppendUint64(nil, rand.Uint64())) }

func (s *Store) tempDir() string { return s.dir + "/tmp" }

func (s *Store) workspace() (*scratch, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.scratch == nil {
		// What a killed call left goes now, rather than wait for gc.
		s.SweepTemporary(false)
		id := newID()
		lock, err := filelock.Try(s.tempDir() + "/" + fsys.TempPrefix + id + ownerSuffix)
		if err != nil {
			return nil, err
		}
		if lock != nil {
			s.scratch = &scratch{dir: s.tempDir(), id: id, lock: lock}
		}
	}
	return s.scratch, nil
}

func (w *scratch) newName() string {
	return fsys.TempPrefix + w.id + "-" + strconv.FormatInt(w.count.Add(1), 10)
}

func (w *scratch) newPath() string { return w.dir + "/" + w.newName() }

// TempFile returns a new file in the cache. The caller removes it, or a sweep does after the caller's death.
func (s *Store) TempFile() (*os.File, error) {
	w, err := s.workspace()
	if err != nil {
		return nil, err
	}
	return os.OpenFile(w.newPath(), os.O_RDWR|os.O_CREATE|os.O_EXCL, fileMode)
}

// TempPath returns an unused name in any directory, with the same promise as
// TempFile. A cache that is full or read-only can't keep that promise, which is
// no reason to refuse a hit.
func (s *Store) TempPath(dir string) string {
	w, err := s.workspace()
	if err != nil {
		return fsys.Join(dir, fsys.TempPrefix+newID())
	}
	_ = w.lock.Append([]byte(dir + "\x00"))
	return fsys.Join(dir, w.newName())
}

// Close says that this process's temporary files are gone, and its blobs committed or discarded.
func (s *Store) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.scratch != nil {
		s.scratch.lock.Release()
		s.scratch = nil
	}
}

// SweepTemporary removes the temporary files of dead processes, and counts
// them. It also returns when the oldest live process began to write.
func (s *Store) SweepTemporary(dryRun bool) (swept int, oldest time.Time) {
	oldest = time.Now()
	for _, id := range scratchIDs(s.tempDir()) {
		owner := s.tempDir() + "/" + fsys.TempPrefix + id + ownerSuffix
		if filelock.Held(owner) {
			if info, err := os.Stat(owner); err == nil && info.ModTime().Before(oldest) {
				oldest = info.ModTime()
			}
			continue
		}
		lock, _ := filelock.Try(owner)
		if lock == nil {
			continue
		}
		dirs := map[string]bool{s.tempDir(): true}
		for dir := range strings.SplitSeq(string(filelock.Note(owner)), "\x00") {
			dirs[dir] = true
		}
		for dir := range dirs {
			swept += removeTemporary(dir, fsys.TempPrefix+id+"-", dryRun)
		}
		if dryRun {
			lock.Abandon()
		}
		lock.Release()
	}
	return swept, oldest
}

func scratchIDs(dir string) []string {
	files, _ := os.ReadDir(dir)
	var ids []string
	for _, f := range files {
		rest, ours := strings.CutPrefix(f.Name(), fsys.TempPrefix)
		if ours && len(rest) > idLength && (len(ids) == 0 || ids[len(ids)-1] != rest[:idLength]) {
			ids = append(ids, rest[:idLength])
		}
	}
	return ids
}

func removeTemporary(dir, prefix string, dryRun bool) (removed int) {
	files, _ := os.ReadDir(dir)
	for _, f := range files {
		if strings.HasPrefix(f.Name(), prefix) && (dryRun || fsys.RemoveAll(fsys.Join(dir, f.Name())) == nil) {
			removed++
		}
	}
	return removed
}

// Each shows visit the blobs on disk, one directory at a time, less those written since before.
func (s *Store) Each(before time.Time, visit func(blobs []entry.Blob, done, total int) error) error {
	shards := s.shards()
	for i, shard := range shards {
		items, err := fsys.Walk(shard, 1, func(_ fsys.State, _, name string) fsys.State {
			if d, err := digest.Parse(name); err != nil || s.Path(d) != shard+"/"+name {
				return 0
			}
			return 1
		}, 1)
		if err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
		var blobs []entry.Blob
		for _, item := range items {
			if d, err := digest.Parse(item.Path); err == nil && item.Ctime < before.UnixNano() {
				blobs = append(blobs, entry.Blob{Digest: d, Size: item.Size})
			}
		}
		if err := visit(blobs, i+1, len(shards)); err != nil {
			return err
		}
	}
	return nil
}

// Shrink removes the empty directories of blobs, which keep the room of every name that they held.
func (s *Store) Shrink() {
	for _, shard := range s.shards() {
		_ = os.Remove(shard) // fails unless it is empty
	}
}

func (s *Store) shards() []string {
	files, _ := os.ReadDir(s.dir + "/blobs")
	var shards []string
	for _, f := range files {
		if b, err := hex.DecodeString(f.Name()); err == nil && len(b) == 1 && f.IsDir() {
			shards = append(shards, s.dir+"/blobs/"+f.Name())
		}
	}
	return shards
}
