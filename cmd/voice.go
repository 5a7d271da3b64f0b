package cmd

import (
	"bufio"
	"os"
	"strings"
	"sync"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/hint"
)

const messagePrefix = "cachier: "

// voice is all that cachier says on stderr. Any goroutine may use it.
type voice struct {
	verbose, quiet bool

	mu       sync.Mutex
	progress progressLine
}

// fail prints an error, which -q doesn't silence.
func (v *voice) fail(err error) {
	lines := []string{err.Error()}
	if cure := hint.Of(err); cure != "" {
		lines = append(lines, "hint: "+cure)
	}
	v.say(lines...)
}

// Warn prints something surprising, unless -q was given.
func (v *voice) Warn(err error) {
	if !v.quiet {
		v.fail(err)
	}
}

// Note prints a decision and its reason, if -v was given.
func (v *voice) Note(message string) {
	if v.verbose {
		v.say(message)
	}
}

// say writes its lines at once, so that those of parallel calls don't mix.
func (v *voice) say(lines ...string) {
	var text strings.Builder
	for _, line := range lines {
		text.WriteString(messagePrefix + escape(hidePasswords(line)) + "\n")
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	_, _ = os.Stderr.WriteString(v.progress.erase() + text.String())
}

// hidePasswords is the last defence for a URL that a message echoes, such as
// one given to a mistyped flag.
func hidePasswords(message string) string {
	words := strings.Split(message, " ")
	for i, word := range words {
		if before, after, isURL := strings.Cut(word, "://"); isURL && !strings.HasSuffix(before, "file") {
			url := strings.TrimRight(after, `":,`)
			words[i] = before + config.Redact("x://" + url)[1:] + after[len(url):]
		}
	}
	return strings.Join(words, " ")
}

// ask puts a question to the person at the terminal.
func (v *voice) ask(question string) bool {
	_, _ = os.Stderr.WriteString(messagePrefix + question + " [y/N] ")
	answer, _ := bufio.NewReader(os.Stdin).ReadString('\n')
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes"
}
