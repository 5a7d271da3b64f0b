package cmd

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/proc"
)

const (
	// Work that ends sooner than this shows no progress, so nothing flickers.
	progressDelay    = 300 * time.Millisecond
	progressInterval = 100 * time.Millisecond
	progressBarWidth = 20
	// busyDelay is the delay for Busy. It is longer because the user of a call wants the command's
	// output, not ours.
	busyDelay = time.Second
)

var stderrIsTerminal = sync.OnceValue(func() bool { return proc.IsTerminal(os.Stderr) })

// progressLine is the state of the line that shows progress, which is redrawn in place.
type progressLine struct {
	next  time.Time // when it may be drawn again; zero before any work
	width int       // columns that it takes on the screen now
}

// Progress shows how far a long task has come, if stderr is a terminal. total is zero if unknown.
func (d *diagnostics) Progress(what string, done, total int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	if d.progress.next.IsZero() {
		d.progress.next = now.Add(progressDelay)
	}
	if d.quiet || now.Before(d.progress.next) {
		return
	}
	d.progress.next = now.Add(progressInterval)
	if !stderrIsTerminal() {
		return
	}
	line := clip(messagePrefix+progressText(escape(what), done, total), columns(os.Stderr)-1)
	_, _ = os.Stderr.WriteString(d.progress.erase() + line)
	d.progress.width = width(line)
}

// Busy shows on a terminal how many bytes have been hashed, starting a second from now. The caller must
// call end, which erases the line.
func (d *diagnostics) Busy(what string) (end func()) {
	if d.quiet || !stderrIsTerminal() {
		return func() {}
	}
	before, ended, erased := digest.BytesRead(), make(chan struct{}), make(chan struct{})
	timer := time.AfterFunc(busyDelay-progressDelay, func() {
		defer close(erased)
		defer d.EndProgress()
		for tick := time.Tick(progressInterval); ; {
			d.Progress(what, digest.BytesRead()-before, 0)
			select {
			case <-tick:
			case <-ended:
				return
			}
		}
	})
	return func() {
		close(ended)
		if !timer.Stop() {
			<-erased
		}
	}
}

func progressText(what string, done, total int64) string {
	if total <= 0 {
		return what + " " + size(done)
	}
	share := min(float64(done)/float64(total), 1)
	return fmt.Sprintf("%s %s %.0f%%", what, bar(share, progressBarWidth), 100*share)
}

// EndProgress erases the progress line. The next task waits for progressDelay again before it is shown.
func (d *diagnostics) EndProgress() {
	d.mu.Lock()
	defer d.mu.Unlock()
	text := d.progress.erase()
	if text != "" {
		_, _ = os.Stderr.WriteString(text)
	}
	d.progress = progressLine{}
}

// erase returns the text that blanks the progress line, and marks the line as empty. The text has no
// escape sequences, so it works on any terminal.
func (l *progressLine) erase() string {
	if l.width == 0 {
		return ""
	}
	// Use backspaces: a carriage return would also erase any unfinished line that a command printed
	// before ours.
	blank, back := strings.Repeat(" ", l.width), strings.Repeat("\b", l.width)
	l.width = 0
	return back + blank + back
}
