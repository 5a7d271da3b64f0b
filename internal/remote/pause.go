package remote

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
)

// pauseLength is how long requests are held back after the remote has failed or refused them.
const pauseLength = time.Minute

// A Kind is a class of requests that are paused together.
type Kind string

// The kinds of request. Everything is paused when the remote fails. Any other kind is paused when
// the service refuses a request of that kind, and the remaining kinds are still sent.
const (
	Everything Kind = ""
	Writes     Kind = "writes"
	Removals   Kind = "removals"
	Leases     Kind = "leases"
	Hints      Kind = "hints" // writes of values that only explain a miss or save requests
)

// A PausedError means that the remote has failed, or has refused a kind of request. Such requests
// then fail at once for a minute, so that a broken remote doesn't slow every call. Options.Paused
// has already been called with the error, so the caller need not report it again.
type PausedError struct {
	Kind   Kind
	Reason string
	// Inherited says that another process began the pause.
	Inherited bool

	began time.Time
	cost  time.Duration // how long the failure kept a request waiting
}

func (e *PausedError) Error() string {
	switch {
	case e.Kind != Everything:
		return fmt.Sprintf("it refuses %s: %s", e.Kind, e.Reason)
	case e.Inherited:
		return "it failed in the last minute: " + e.Reason
	}
	return e.Reason
}

// IsPaused reports whether err is a PausedError.
func IsPaused(err error) bool { return errors.As(err, new(*PausedError)) }

// IsRefusal reports whether err is a PausedError for one kind of request, and not for the whole
// remote.
func IsRefusal(err error) bool {
	e, ok := errors.AsType[*PausedError](err)
	return ok && e.Kind != Everything
}

// PauseFiles is the base path of the files in which a remote's pauses are recorded, one file for
// each Kind. Through them the processes of one machine learn of a pause, so that each doesn't wait
// for the broken remote in turn. The zero value records nothing.
type PauseFiles string

// PauseFilesOf returns the PauseFiles in dir for the remote at url. The name depends on the whole
// URL, so a corrected password is tried at once.
func PauseFilesOf(dir, url string) PauseFiles {
	// Only eight digits of the digest are used, which are too few to identify the password.
	return PauseFiles(filepath.Join(dir, digest.OfString(url).String()[:8]))
}

func (f PauseFiles) path(k Kind) string {
	if k == Everything {
		return string(f)
	}
	return string(f) + "." + string(k)
}

// write records a pause, and deletes the files of any remote's expired pauses. It ignores errors,
// since the cache may be read-only.
func (f PauseFiles) write(p *PausedError) {
	if f == "" {
		return
	}
	dir := filepath.Dir(string(f))
	_ = os.Mkdir(dir, 0o700)
	others, _ := os.ReadDir(dir)
	for _, other := range others {
		name, _, _ := strings.Cut(other.Name(), ".")
		if info, err := other.Info(); err == nil && len(name) == 8 && time.Since(info.ModTime()) > pauseLength {
			_ = os.Remove(filepath.Join(dir, other.Name()))
		}
	}
	_ = os.WriteFile(f.path(p.Kind), []byte(strconv.FormatInt(p.began.Unix(), 10)+" "+p.Reason), 0o600)
}

// read returns the recorded pause of a kind, which may have expired, or nil if there is none.
func (f PauseFiles) read(k Kind) *PausedError {
	if f == "" {
		return nil
	}
	content, _ := os.ReadFile(f.path(k))
	stamp, reason, _ := strings.Cut(string(content), " ")
	began, err := strconv.ParseInt(stamp, 10, 64)
	if err != nil {
		return nil
	}
	return &PausedError{Kind: k, Reason: reason, Inherited: true, began: time.Unix(began, 0)}
}

func (f PauseFiles) remove(k Kind) {
	if f != "" {
		_ = os.Remove(f.path(k))
	}
}

// End deletes the record of every pause of the remote.
func (f PauseFiles) End() {
	for _, k := range []Kind{Everything, Writes, Removals, Leases, Hints} {
		f.remove(k)
	}
}

// pauses holds the pauses that this process has begun, or has read from the files.
type pauses struct {
	files  PauseFiles
	notify func(*PausedError) // may be nil
	now    func() time.Time

	mu    sync.Mutex
	known map[Kind]*PausedError
}

func newPauses(o Options) *pauses {
	return &pauses{files: o.PauseFiles, notify: o.Paused, now: clock.Now, known: map[Kind]*PausedError{}}
}

func (ps *pauses) isActive(p *PausedError) bool {
	return p != nil && ps.now().Sub(p.began).Abs() < pauseLength
}

// find returns the active pause of kind k, or nil. With inherit, it also looks in the files for a
// pause that another process began.
func (ps *pauses) find(k Kind, inherit bool) *PausedError {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if p := ps.known[k]; ps.isActive(p) {
		return p
	}
	if inherit {
		if p := ps.files.read(k); ps.isActive(p) {
			return ps.add(p)
		}
	}
	return nil
}

// begin starts a pause of kind k and returns it. If that kind is already paused it returns the
// existing pause, so that requests that fail together cause one warning. cost is how long the
// failed request waited.
func (ps *pauses) begin(k Kind, cause error, cost time.Duration) *PausedError {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if p := ps.known[k]; ps.isActive(p) {
		return p
	}
	p := &PausedError{Kind: k, Reason: cause.Error(), began: ps.now(), cost: cost}
	ps.files.write(p)
	return ps.add(p)
}

func (ps *pauses) add(p *PausedError) *PausedError {
	ps.known[p.Kind] = p
	if ps.notify != nil {
		ps.notify(p)
	}
	return p
}

func (ps *pauses) end(k Kind) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	delete(ps.known, k)
	ps.files.remove(k)
}
