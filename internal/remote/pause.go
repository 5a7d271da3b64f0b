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

// pauseLength is how long a remote is spared the requests that it failed or refused.
const pauseLength = time.Minute

// A Kind is the requests that are paused together.
type Kind string

// The kinds. A refusal of one says nothing of the others.
const (
	Everything Kind = ""
	Writes     Kind = "writes"
	Removals   Kind = "removals"
	Leases     Kind = "leases"
	Hints      Kind = "hints" // what only explains a miss or spares a request
)

// A PausedError means that the remote has failed, or has refused a kind of
// request. Options.Paused has been told of it.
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

// IsRefusal reports whether err is a PausedError of a remote that works otherwise.
func IsRefusal(err error) bool {
	e, ok := errors.AsType[*PausedError](err)
	return ok && e.Kind != Everything
}

// PauseFiles are how the processes of one machine tell each other of a remote's
// pauses, so that each doesn't wait for it in turn. The zero value tells no one.
type PauseFiles string

// PauseFilesOf returns those of the remote at url, kept in dir. A corrected
// password makes another URL, which is tried at once.
func PauseFilesOf(dir, url string) PauseFiles {
	// Too few digits to stand for the password.
	return PauseFiles(filepath.Join(dir, digest.OfString(url).String()[:8]))
}

func (f PauseFiles) path(k Kind) string {
	if k == Everything {
		return string(f)
	}
	return string(f) + "." + string(k)
}

// write does nothing if the cache can't be written.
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

// End lifts every pause.
func (f PauseFiles) End() {
	for _, k := range []Kind{Everything, Writes, Removals, Leases, Hints} {
		f.remove(k)
	}
}

// pauses are those that this process knows of.
type pauses struct {
	files PauseFiles
	tell  func(*PausedError) // may be nil
	now   func() time.Time

	mu    sync.Mutex
	known map[Kind]*PausedError
}

func newPauses(o Options) *pauses {
	return &pauses{files: o.PauseFiles, tell: o.Paused, now: clock.Now, known: map[Kind]*PausedError{}}
}

func (ps *pauses) lasts(p *PausedError) bool {
	return p != nil && ps.now().Sub(p.began).Abs() < pauseLength
}

// find returns the pause of a kind, if it has one. With inherit, that may be another process's.
func (ps *pauses) find(k Kind, inherit bool) *PausedError {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if p := ps.known[k]; ps.lasts(p) {
		return p
	}
	if inherit {
		if p := ps.files.read(k); ps.lasts(p) {
			return ps.add(p)
		}
	}
	return nil
}

// begin starts a pause. Requests that fail together start one.
func (ps *pauses) begin(k Kind, cause error, cost time.Duration) *PausedError {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if p := ps.known[k]; ps.lasts(p) {
		return p
	}
	p := &PausedError{Kind: k, Reason: cause.Error(), began: ps.now(), cost: cost}
	ps.files.write(p)
	return ps.add(p)
}

func (ps *pauses) add(p *PausedError) *PausedError {
	if ps.known[p.Kind] = p; ps.tell != nil {
		ps.tell(p)
	}
	return p
}

func (ps *pauses) end(k Kind) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	delete(ps.known, k)
	ps.files.remove(k)
}
