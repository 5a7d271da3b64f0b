// Package lock coordinates the processes that share a cache, so that only one of them at a time runs the command of a
// key.
//
// Each lock is a file in a Dir, which is locked for as long as its holder lives. So a killed process never leaves a
// lock held. The file's content is its note, which tells other processes who the holder is, so that they can show what
// they wait for and avoid a deadlock. Locks of the same kind limit the number of background workers, and serve as
// mailboxes through which overlapping runs learn what each other wrote.
package lock

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/filelock"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Dir is a directory of lock files.
type Dir string

// Lock is a held lock. Its holder's death frees it at once.
type Lock = filelock.Lock

// Role is what a process is doing about a key.
type Role string

// The roles. Each is the ending of its lock files' names.
const (
	Running    Role = ".run"  // It runs the key's command.
	Background Role = ".job"  // It is a detached job for the key, queued or running.
	Waiting    Role = ".wait" // It waits for the key. Only nested calls say so, since only they can form a cycle.
	writing    Role = ".out"  // It has a Mailbox. Any number of runs of a key may have one.
)

// Holder describes the process that has a lock.
type Holder struct {
	Key     digest.Key
	PID     int
	Group   int    // its process group
	Pipe    uint64 // identifies the live stdin that it reads, or is 0
	Since   time.Time
	Name    string
	Command []string
	// Within lists the keys of the calls in which it is nested.
	Within []digest.Key
	// Successor says that the process has waited for an earlier run of the key, which finished but left no result that
	// it could use.
	Successor bool
}

// maxNoteWords keeps a lock file small, whatever the command line.
const maxNoteWords = 64

func (d Dir) path(key digest.Key, role Role) string {
	name := key.String()
	if role == Waiting {
		name += "-" + strconv.Itoa(os.Getpid())
	}
	return filepath.Join(string(d), name+string(role))
}

// Try takes the lock of a role for h.Key without waiting, and writes h in its note. It returns nil and no error if
// another process has the lock.
func (d Dir) Try(role Role, h Holder) (*Lock, error) {
	l, err := filelock.Try(d.path(h.Key, role))
	if l == nil {
		return nil, err
	}
	// Without the note, waiters couldn't tell whether waiting would deadlock.
	if err := l.Append(h.encode()); err != nil {
		l.Release()
		return nil, err
	}
	return l, nil
}

// Held reports whether a process has the role for key.
func (d Dir) Held(role Role, key digest.Key) bool { return filelock.Held(d.path(key, role)) }

// Holder returns the process that runs key. It reports false if there is none, or if that process has not written its
// note yet.
func (d Dir) Holder(key digest.Key) (Holder, bool) {
	return decode(filelock.Note(d.path(key, Running)))
}

// finishedMark ends the note of a holder that called Finish.
const finishedMark = "\nfinished\n"

// Finish releases l, and tells its waiters that the command ran to its end. l may be nil.
func Finish(l *Lock) {
	if l != nil {
		_ = l.Append([]byte(finishedMark)) // If this fails, the waiters just run one after another.
		l.Release()
	}
}

// Done returns a channel that gets one value when the process that runs key releases its lock. The value is true if the
// process called Finish. It may wrongly be false if another process takes the lock at once; that process's
// Holder.Successor then shows that the run finished.
func (d Dir) Done(key digest.Key) <-chan bool {
	done := make(chan bool, 1)
	go func() { done <- bytes.HasSuffix(filelock.Await(d.path(key, Running)), []byte(finishedMark)) }()
	return done
}

// Holders lists the live processes in a role, oldest first.
func (d Dir) Holders(role Role) []Holder {
	var holders []Holder
	for _, path := range d.files() {
		if !strings.HasSuffix(path, string(role)) || !filelock.Held(path) {
			continue
		}
		if h, ok := decode(filelock.Note(path)); ok {
			holders = append(holders, h)
		}
	}
	slices.SortFunc(holders, func(a, b Holder) int { return a.Since.Compare(b.Since) })
	return holders
}

// Cycle reports whether it would deadlock for h to wait for h.Key. That is so if the run of h.Key is a call in which h
// is nested, or itself waits, through nested calls, for such a call.
func (d Dir) Cycle(h Holder) bool {
	waiters := d.Holders(Waiting)
	for needed := []digest.Key{h.Key}; len(needed) > 0; needed = needed[1:] {
		if slices.Contains(h.Within, needed[0]) {
			return true
		}
		waiters = slices.DeleteFunc(waiters, func(w Holder) bool {
			nested := slices.Contains(w.Within, needed[0])
			if nested {
				needed = append(needed, w.Key)
			}
			return nested
		})
	}
	return false
}

// Sweep removes the lock files that killed holders left, and returns their number. With dryRun it only counts them.
func (d Dir) Sweep(dryRun bool) int {
	swept := 0
	for _, path := range d.files() {
		if filelock.Held(path) {
			continue
		}
		swept++
		if !dryRun {
			l, _ := filelock.Try(path)
			l.Release()
		}
	}
	return swept
}

// files lists the lock files, and nothing that another program may have put beside them.
func (d Dir) files() []string {
	names, _ := os.ReadDir(string(d))
	var paths []string
	for _, n := range names {
		stem, _, _ := strings.Cut(strings.TrimSuffix(n.Name(), filepath.Ext(n.Name())), "-")
		_, notKey := digest.ParseKey(stem)
		role := Role(filepath.Ext(n.Name()))
		if notKey == nil && (role == Running || role == Background || role == Waiting || role == writing) || role == slot && stem == slotStem {
			paths = append(paths, filepath.Join(string(d), n.Name()))
		}
	}
	return paths
}

func (h Holder) encode() []byte {
	var w wire.Writer
	w.Digest(h.Key)
	w.Int(int64(h.PID))
	w.Int(int64(h.Group))
	w.Uint(h.Pipe)
	w.Int(h.Since.UnixNano())
	w.Text(h.Name)
	w.Texts(h.Command[:min(len(h.Command), maxNoteWords)])
	w.Count(len(h.Within))
	for _, key := range h.Within {
		w.Digest(key)
	}
	if h.Successor { // It is written only if true, because the first release expects the note to end here.
		w.Bool(true)
	}
	return w.Buf
}

// decode returns the holder that a note describes. It reports false if the note is empty or incomplete.
func decode(note []byte) (Holder, bool) {
	r := wire.NewReader(bytes.TrimSuffix(note, []byte(finishedMark)))
	h := Holder{
		Key: r.Digest(), PID: int(r.Int()), Group: int(r.Int()), Pipe: r.Uint(),
		Since: time.Unix(0, r.Int()), Name: r.Text(), Command: r.Texts(maxNoteWords),
	}
	for range r.Count(len(note), digest.Size) {
		h.Within = append(h.Within, r.Digest())
	}
	h.Successor = r.More() && r.Bool()
	return h, r.Err() == nil
}
