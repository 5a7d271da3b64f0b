package places

import (
	"slices"
	"strings"
)

func isAlphanumeric(b byte) bool { return b-'0' < 10 || (b|0x20)-'a' < 26 }

// isPlain reports whether b is a byte of a path that no format escapes, not even a URL.
func isPlain(b byte) bool { return isAlphanumeric(b) || strings.IndexByte("/_-.+~", b) >= 0 }

// isUnescaped reports whether b is a byte of a path that compilers leave as it is, in dependency files and in messages.
func isUnescaped(b byte) bool { return isPlain(b) || b == '@' || b >= 0x80 }

func needsEscaping(p string) bool {
	return slices.ContainsFunc([]byte(p), func(b byte) bool { return !isUnescaped(b) })
}

// plainStart returns the longest start of the path p that is the same in every format.
func plainStart(p string) string {
	if end := slices.IndexFunc([]byte(p), func(b byte) bool { return !isPlain(b) }); end >= 0 {
		return p[:end]
	}
	return p
}

// endsPath reports whether b, after a path, is not the rest of its last name.
func endsPath(b byte) bool { return b <= ' ' || strings.IndexByte("/\\\"'`:;,=()[]{}<>|&", b) >= 0 }

// lastWord returns the bytes at the end of text that could be the start of a path, and the byte before them.
// It returns only the end of a long word.
func lastWord(text string) (word string, before byte) {
	const longest = 32
	start := len(text)
	for start > 0 && len(text)-start < longest && isUnescaped(text[start-1]) && text[start-1] != '@' {
		start--
	}
	if start > 0 {
		before = text[start-1]
	}
	return text[start:], before
}

// surelyBegins reports whether a slash after text begins a path. It does after a blank or punctuation, after an option
// that is joined to a path, and after an escape such as \n or a terminal's colour.
func surelyBegins(text string) bool {
	word, before := lastWord(text)
	switch word {
	case "", "//", "-I", "-L", "-B", "-F", "-J", "-R", "-T", "-C", "-o", "-MF", "-MT", "-MQ",
		"-isystem", "-iquote", "-idirafter", "-isysroot", "-include", "-imacros":
		return true
	}
	isColour := (before == '[' || before == ';') && slices.Contains([]string{"m", "K"}, strings.TrimLeft(word, "0123456789"))
	return isColour || before == '\\' && len(word) == 1
}

// mayBegin is like surelyBegins, but also holds after any other option.
func mayBegin(text string) bool {
	word, _ := lastWord(text)
	return surelyBegins(text) || strings.Trim(word, "/") == "" || word[0] == '-' && !strings.ContainsAny(word, "./")
}

// index returns where the path p first stands in text, from the offset from on, as a whole path or as the start of one.
// begins is given the text before it. index returns -1 if there is no such place.
func index(text, p string, from int, begins func(string) bool) int {
	for {
		found := strings.Index(text[from:], p)
		if found < 0 {
			return -1
		}
		found += from
		if end := found + len(p); (end == len(text) || endsPath(text[end])) && begins(text[:found]) {
			return found
		}
		from = found + 1
	}
}

// replace returns text with the given text in place of the path p, wherever index finds that.
func replace(text, p, with string, begins func(string) bool) string {
	var out strings.Builder
	done := 0
	for found := index(text, p, 0, begins); found >= 0; found = index(text, p, done, begins) {
		out.WriteString(text[done:found])
		out.WriteString(with)
		done = found + len(p)
	}
	if done == 0 {
		return text
	}
	return out.String() + text[done:]
}
