package remote

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
)

// pauseLength is how long a remote that failed is left alone.
const pauseLength = time.Minute

// A Pause is the file by which the processes of one machine tell each other
// that a remote has failed, so that each doesn't wait for it in turn.
type Pause string

// PauseOf returns the pause of the remote at url, kept in dir. A corrected
// password makes another URL, which is tried at once.
func PauseOf(dir, url string) Pause {
	// Too few digits to stand for the password.
	return Pause(filepath.Join(dir, digest.OfString(url).String()[:8]))
}

// Begin starts the pause, if the cache can be written.
func (p Pause) Begin(reason string) {
	dir := filepath.Dir(string(p))
	_ = os.Mkdir(dir, 0o700)
	others, _ := os.ReadDir(dir)
	for _, other := range others {
		if info, err := other.Info(); err == nil && len(other.Name()) == 8 && time.Since(info.ModTime()) > pauseLength {
			Pause(filepath.Join(dir, other.Name())).End()
		}
	}
	_ = os.WriteFile(string(p), []byte(strconv.FormatInt(clock.Now().Unix(), 10)+" "+reason), 0o600)
}

// Reason returns the failure that began the pause, if it still lasts.
func (p Pause) Reason() (string, bool) {
	content, _ := os.ReadFile(string(p))
	stamp, reason, _ := strings.Cut(string(content), " ")
	began, err := strconv.ParseInt(stamp, 10, 64)
	return reason, err == nil && clock.Now().Sub(time.Unix(began, 0)).Abs() < pauseLength
}

// End lifts the pause.
func (p Pause) End() { _ = os.Remove(string(p)) }
