package cmd

import (
	"bufio"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/hint"
)

const messagePrefix = "cachier: "

// diagnostics prints cachier's own messages on stderr: errors, warnings, the notes of -v, and the
// progress line. It is the cache.Reporter through which the other packages reach the user. Any
// goroutine may use it.
type diagnostics struct {
	verbose, quiet bool

	mu       sync.Mutex
	progress progressLine
	faulted  atomic.Bool // Fault has been called
}

// printError prints an error and its hint, even with -q.
func (d *diagnostics) printError(err error) {
	lines := []string{err.Error()}
	if cure := hint.Of(err); cure != "" {
		lines = append(lines, "hint: "+cure)
	} else if strings.Contains(lines[0], syscall.EMFILE.Error()) { // the tracer's errors arrive as text, so errors.Is would miss this
		lines = append(lines, "hint: raise the limit with ulimit -n")
	}
	d.printLines(lines...)
}

// Warn prints err and its hint, unless -q was given.
func (d *diagnostics) Warn(err error) {
	if !d.quiet {
		d.printError(err)
	}
}

// Notef prints a decision and its reason, if -v was given.
func (d *diagnostics) Notef(format string, args ...any) {
	if d.verbose {
		d.printLines(fmt.Sprintf(format, args...))
	}
}

// Fault reports a problem with a cache. One problem tends to cause others, so only the first is a
// warning, and the rest are printed only with -v.
func (d *diagnostics) Fault(err error) {
	if d.faulted.Swap(true) {
		d.Notef("%v", err)
	} else {
		d.Warn(err)
	}
}

// printLines prints each line with cachier's prefix, with passwords redacted and control characters
// escaped. It uses a single write, so that the lines of parallel calls don't mix.
func (d *diagnostics) printLines(lines ...string) {
	var text strings.Builder
	for _, line := range lines {
		text.WriteString(messagePrefix + escape(config.RedactMessage(line)) + "\n")
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	_, _ = os.Stderr.WriteString(d.progress.erase() + text.String())
}

// ask prints a yes-or-no question, reads a line from stdin, and reports whether the answer is yes.
func (d *diagnostics) ask(question string) bool {
	_, _ = os.Stderr.WriteString(messagePrefix + question + " [y/N] ")
	answer, _ := bufio.NewReader(os.Stdin).ReadString('\n')
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes"
}
