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

// scratch owns one process's temporary files, both in the cache and among a call's outputs. Their names contain the
// scratch's id. The process holds the lock of an owner file for as long as they are in use. That file's note lists the
// directories outside the cache that may hold some, so a sweep can find them all if the process is killed.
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

// workspace returns this process's scratch, which it makes at the first call.
func (s *Store) workspace() (*scratch, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.scratch == nil {
		// The files that killed processes left are removed here, so that they needn't wait for gc.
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

// TempFile creates a temporary file in the cache. The caller must remove it. If the process dies first, a later sweep
// does.
func (s *Store) TempFile() (*os.File, error) {
	w, err := s.workspace()
	if err != nil {
		return nil, err
	}
	return os.OpenFile(w.newPath(), os.O_RDWR|os.O_CREATE|os.O_EXCL, fileMode)
}

// TempPath returns an unused path in dir, which may be any directory. As with TempFile, a later sweep removes the file
// if the process dies. If the cache is full or read-only, no sweep will know of the file, but TempPath still returns a
// path, so that a hit can go ahead.
func (s *Store) TempPath(dir string) string {
	w, err := s.workspace()
	if err != nil {
		return fsys.Join(dir, fsys.TempPrefix+newID())
	}
	_ = w.lock.Append([]byte(dir + "\x00"))
	return fsys.Join(dir, w.newName())
}

// Close releases this process's claim on its temporary files, and lets a sweep remove any blob of its that no entry
// names. Call it only after its blobs have been committed or discarded.
func (s *Store) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.scratch != nil {
		s.scratch.lock.Release()
		s.scratch = nil
	}
}

// SweepTemporary removes the temporary files of dead processes, and returns their number. With dryRun it only counts
// them. oldest is the earliest mtime of a live process's owner file, or the present if there is none. A blob that was
// written after that may be waiting for its entry.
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

// scratchIDs returns the ids that occur in the names of the temporary files in dir.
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

// Each calls visit for each directory of blobs, with the blobs in it that were written before the given time. done and
// total count directories. Each stops at the first error, and returns it.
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

// Shrink removes the empty directories of blobs, because a directory doesn't give back the room of the names that it
// held.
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
