// Package lock answers who runs now, among all the processes that share a cache.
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
	Running    Role = ".run"
	Background Role = ".job"  // queued or running, detached
	Waiting    Role = ".wait" // noted only by nested calls, which can form a cycle
	writing    Role = ".out"  // a Mailbox; any number of runs of a key may have one
)

// Holder describes the process that has a lock.
type Holder struct {
	Key     digest.Key
	PID     int
	Group   int    // its process group
	Pipe    uint64 // the live stdin that it watches, or 0
	Since   time.Time
	Name    string
	Command []string
	// Within lists the keys of the calls in which it is nested.
	Within []digest.Key
	// Successor says that it waited for a run that finished, and left it nothing to use.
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

// Try takes the role for h.Key, or returns nil if another process has it.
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

// Holder says who runs key, if the holder has said so yet.
func (d Dir) Holder(key digest.Key) (Holder, bool) {
	return decode(filelock.Note(d.path(key, Running)))
}

// finishedMark ends the note of a holder that called Finish.
const finishedMark = "\nfinished\n"

// Finish releases l, and tells its waiters that the command ran to its end. l may be nil.
func Finish(l *Lock) {
	if l != nil {
		_ = l.Append([]byte(finishedMark)) // without it, they only take turns
		l.Release()
	}
}

// Done returns a channel that says, once the process that runs key lets go of
// it, whether that was by Finish. A process that takes the key at once may hide that: see Holder.Successor.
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

// Cycle reports whether the run of h.Key itself waits, through nested calls,
// for a call in which h is nested.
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

// Sweep removes the files that killed holders left, and counts them.
func (d Dir) Sweep(dryRun bool) int {
	swept := 0
	for _, path := range d.files() {
		if filelock.Held(path) {
			continue
		}
		if swept++; !dryRun {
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
	if h.Successor { // only then, since the first release expects the note to end here
		w.Bool(true)
	}
	return w.Buf
}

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
