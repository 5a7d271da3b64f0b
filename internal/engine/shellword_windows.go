package engine

import "strings"

// firstWord returns the word that names the first program of text for cmd.exe,
// past @ and call. getenv expands plain variables.
func firstWord(text string, getenv func(string) string) string {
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
