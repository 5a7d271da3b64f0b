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

// voice is all that cachier says on stderr. Any goroutine may use it.
type voice struct {
	verbose, quiet bool

	mu       sync.Mutex
	progress progressLine
	faulted  atomic.Bool
}

// fail prints an error, which -q doesn't silence.
func (v *voice) fail(err error) {
	lines := []string{err.Error()}
	if cure := hint.Of(err); cure != "" {
		lines = append(lines, "hint: "+cure)
	} else if strings.Contains(lines[0], syscall.EMFILE.Error()) { // from the tracer it comes as text
		lines = append(lines, "hint: raise the limit with ulimit -n")
	}
	v.say(lines...)
}

// Warn prints something surprising, unless -q was given.
func (v *voice) Warn(err error) {
	if !v.quiet {
		v.fail(err)
	}
}

// Notef prints a decision and its reason, if -v was given.
func (v *voice) Notef(format string, args ...any) {
	if v.verbose {
		v.say(fmt.Sprintf(format, args...))
	}
}

// Fault is Warn the first time, and Notef after that.
func (v *voice) Fault(err error) {
	if v.faulted.Swap(true) {
		v.Notef("%v", err)
	} else {
		v.Warn(err)
	}
}

// say writes its lines at once, so that those of parallel calls don't mix.
func (v *voice) say(lines ...string) {
	var text strings.Builder
	for _, line := range lines {
		text.WriteString(messagePrefix + escape(config.RedactMessage(line)) + "\n")
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	_, _ = os.Stderr.WriteString(v.progress.erase() + text.String())
}

// ask puts a question to the person at the terminal.
func (v *voice) ask(question string) bool {
	_, _ = os.Stderr.WriteString(messagePrefix + question + " [y/N] ")
	answer, _ := bufio.NewReader(os.Stdin).ReadString('\n')
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes"
}
