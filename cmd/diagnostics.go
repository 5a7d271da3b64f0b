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

// diagnostics is all that cachier says on stderr. Any goroutine may use it.
type diagnostics struct {
	verbose, quiet bool

	mu       sync.Mutex
	progress progressLine
	faulted  atomic.Bool
}

// printError prints an error, which -q doesn't silence.
func (d *diagnostics) printError(err error) {
	lines := []string{err.Error()}
	if cure := hint.Of(err); cure != "" {
		lines = append(lines, "hint: "+cure)
	} else if strings.Contains(lines[0], syscall.EMFILE.Error()) { // from the tracer it comes as text
		lines = append(lines, "hint: raise the limit with ulimit -n")
	}
	d.printLines(lines...)
}

// Warn prints something surprising, unless -q was given.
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

// Fault is Warn the first time, and Notef after that.
func (d *diagnostics) Fault(err error) {
	if d.faulted.Swap(true) {
		d.Notef("%v", err)
	} else {
		d.Warn(err)
	}
}

// printLines writes its lines at once, so that those of parallel calls don't mix.
func (d *diagnostics) printLines(lines ...string) {
	var text strings.Builder
	for _, line := range lines {
		text.WriteString(messagePrefix + escape(config.RedactMessage(line)) + "\n")
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	_, _ = os.Stderr.WriteString(d.progress.erase() + text.String())
}

// ask puts a question to the person at the terminal.
func (d *diagnostics) ask(question string) bool {
	_, _ = os.Stderr.WriteString(messagePrefix + question + " [y/N] ")
	answer, _ := bufio.NewReader(os.Stdin).ReadString('\n')
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes"
}
