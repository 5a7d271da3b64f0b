//go:build unix

package shell

import (
	"os"
	"slices"
	"strings"
)

// FirstWord returns the word that names shell text's first program, past any
// comments, assignments and words such as exec. getenv expands ~ and plain variables.
func FirstWord(text string, getenv func(string) string) string {
	for {
		if text = strings.TrimLeft(text, " \t\n("); strings.HasPrefix(text, "#") {
			_, text, _ = strings.Cut(text, "\n")
			continue
		}
		word, rest := cutWord(text)
		spelled := text[:len(text)-len(rest)]
		name, _, assigns := strings.Cut(spelled, "=")
		switch {
		case assigns && !strings.ContainsAny(name, `/'"`), slices.Contains([]string{"exec", "command", "{", "!"}, spelled):
			text = rest
		case strings.HasPrefix(spelled, "~/"):
			return getenv("HOME") + word[1:]
		case strings.Contains(spelled, "$") && !strings.ContainsAny(spelled, `'\`):
			return os.Expand(word, getenv)
		default:
			return word
		}
	}
}

// cutWord takes one word, less its quotes, from the front of shell text.
func cutWord(text string) (word, rest string) {
	var plain strings.Builder
	var quote byte
	i := 0
	for ; i < len(text) && (quote != 0 || strings.IndexByte(wordEnds, text[i]) < 0); i++ {
		switch b := text[i]; {
		case b == quote:
			quote = 0
		case quote == 0 && (b == '\'' || b == '"'):
			quote = b
		case quote == 0 && b == '\\' && i+1 < len(text):
			i++
			plain.WriteByte(text[i])
		default:
			plain.WriteByte(b)
		}
	}
	return plain.String(), text[i:]
}

// InUnixTerms returns a command line as it is. On Windows it is rewritten.
func InUnixTerms(args []string) []string { return args }
