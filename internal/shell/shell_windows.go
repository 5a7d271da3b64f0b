package shell

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/proc"
)

// FirstWord returns the word that names the first program of text for cmd.exe,
// past @ and call. getenv expands plain variables.
func FirstWord(text string, getenv func(string) string) string {
	for {
		word, rest := cutWord(strings.TrimLeft(text, " \t(@"))
		if text = rest; strings.EqualFold(word, "call") {
			continue
		}
		parts := strings.Split(word, "%")
		for i := 1; i < len(parts)-1; i += 2 {
			parts[i] = getenv(parts[i])
		}
		return strings.Join(parts, "")
	}
}

// cutWord takes one word, less its quotes, from the front of text.
func cutWord(text string) (word, rest string) {
	var plain strings.Builder
	quoted, i := false, 0
	for ; i < len(text) && (quoted || strings.IndexByte(wordEnds, text[i]) < 0); i++ {
		switch b := text[i]; {
		case b == '"':
			quoted = !quoted
		case b == '^' && !quoted && i+1 < len(text):
			i++
			plain.WriteByte(text[i])
		default:
			plain.WriteByte(b)
		}
	}
	return plain.String(), text[i:]
}

// InUnixTerms rewrites a command line so that an interpreter, and what it is told to run, are named as on Unix.
func InUnixTerms(args []string) []string {
	name := strings.TrimSuffix(strings.ToLower(filepath.Base(args[0])), ".exe")
	after := func(flags ...string) []string {
		at := slices.IndexFunc(args, func(arg string) bool { return slices.Contains(flags, strings.ToLower(arg)) })
		if at < 0 {
			return nil
		}
		return args[at+1:]
	}
	var text []string
	switch {
	case name == "cmd", slices.Equal(args, proc.Shell(args[len(args)-1])):
		text = after("/c", "/k")
	case name == "powershell", name == "pwsh":
		if script := after("-file", "-f"); script != nil {
			return append([]string{"sh"}, script...)
		}
		name, text = "sh", after("-command", "-c")
	case name == "py":
		name = "python"
	}
	if len(text) > 1 && strings.Contains(text[0], " ") {
		text = append([]string{`"` + text[0] + `"`}, text[1:]...)
	}
	if text != nil {
		return []string{"sh", "-c", strings.Join(text, " ")}
	}
	return append([]string{name}, args[1:]...)
}
