package places

import (
	"cmp"
	"slices"
	"strings"
)

// spelling is one of the paths of a place.
type spelling struct {
	path  string
	place Set
}

// spellings returns the places' paths, the longest first, so that a root is found before the home that it lies in.
func (at Places) spellings() []spelling {
	all := []spelling{{at.Root, Root}, {at.RootAlias, Root}, {at.Home, Home}, {at.HomeAlias, Home}}
	all = slices.DeleteFunc(all, func(s spelling) bool { return len(s.path) <= len("/") })
	slices.SortStableFunc(all, func(a, b spelling) int { return len(b.path) - len(a.path) })
	return all
}

// mark stands for a place in respelled text. No argument or variable can hold it.
func mark(place Set) string { return string([]byte{0, byte(place), 0}) }

// isPlainByte reports whether b may be in a file's name that no program would escape.
func isPlainByte(b byte) bool {
	return b-'0' < 10 || (b|0x20)-'a' < 26 || b == '_' || b == '-' || b == '.' || b == '+' || b == '~'
}

func isNameByte(b byte) bool { return isPlainByte(b) || b >= 0x80 }

// plainStart returns the longest start of the path p that no program would escape.
func plainStart(p string) string {
	for i := range len(p) {
		if p[i] != '/' && !isPlainByte(p[i]) {
			return p[:i]
		}
	}
	return p
}

// beginsPath reports whether a path can begin after the text before. It can't in the middle of another path, but it can
// after an option such as -I, after the slashes of a URL, or after an escape such as \n or a terminal's colour.
func beginsPath(before string) bool {
	start := len(before)
	for start > 0 && (isNameByte(before[start-1]) || before[start-1] == '/') {
		start--
	}
	word := before[start:]
	if strings.Contains(word, "/") {
		return strings.Trim(word, "/") == ""
	}
	return word == "" || word[0] == '-' || start > 0 && strings.IndexByte(`[;\`, before[start-1]) >= 0
}

// index returns where the path p first stands in text, from the offset from on, as a whole path or as the start of one.
// It returns -1 if it doesn't.
func index(text, p string, from int) int {
	for {
		found := strings.Index(text[from:], p)
		if found < 0 {
			return -1
		}
		found += from
		if end := found + len(p); (end == len(text) || !isNameByte(text[end])) && beginsPath(text[:found]) {
			return found
		}
		from = found + 1
	}
}

func replace(text, p, with string) string {
	var out strings.Builder
	done := 0
	for found := index(text, p, 0); found >= 0; found = index(text, p, done) {
		out.WriteString(text[done:found])
		out.WriteString(with)
		done = found + len(p)
	}
	if done == 0 {
		return text
	}
	return out.String() + text[done:]
}

// Respell returns text with each place's path replaced by a mark that is the same for every caller.
func (at Places) Respell(text string) string {
	if !strings.Contains(text, "/") {
		return text
	}
	for _, s := range at.spellings() {
		text = replace(text, s.path, mark(s.place))
	}
	return text
}

// RespellArgs is Respell for a command line. A macro's value stays as it is spelled, because the code may use the
// path's length or its bytes, and leave no sign of the path in the result.
func (at Places) RespellArgs(args []string) []string {
	respelled := slices.Clone(args)
	for i, arg := range args {
		if !definesMacro(arg) && (i == 0 || args[i-1] != "-D" && args[i-1] != "--define") {
			respelled[i] = at.Respell(arg)
		}
	}
	return respelled
}

func definesMacro(arg string) bool {
	arg = strings.TrimLeft(arg, `"'`)
	return strings.HasPrefix(arg, "-D") || strings.HasPrefix(arg, "--define") || strings.Contains(arg, ",-D")
}

// RespellWords is RespellArgs for the content of a response file.
func (at Places) RespellWords(text string) string {
	var words, blanks []string // blanks[i] stands before words[i].
	blank, start, quote := 0, 0, byte(0)
	for i := 0; i <= len(text); i++ {
		switch {
		case i == len(text), quote == 0 && (text[i] == ' ' || text[i] == '\t' || text[i] == '\n'):
			if i > start || i == len(text) {
				words, blanks, blank = append(words, text[start:i]), append(blanks, text[blank:start]), i
			}
			start = i + 1
		case text[i] == '\\' && i+1 < len(text):
			i++
		case text[i] == quote:
			quote = 0
		case text[i] == '"' || text[i] == '\'':
			quote = cmp.Or(quote, text[i])
		}
	}
	var out strings.Builder
	for i, word := range at.RespellArgs(words) {
		out.WriteString(blanks[i] + word)
	}
	return out.String()
}

// NamedIn returns the places whose paths stand in text. A root's path doesn't also name the home that it lies in.
func (at Places) NamedIn(text string) (named Set) {
	for _, s := range at.spellings() {
		if index(text, s.path, 0) >= 0 {
			named, text = named|s.place, replace(text, s.path, "")
		}
	}
	return named
}

// EmbeddedIn returns the places from whose paths a file's spelled path may have been made. GCC names profile data after
// an object's absolute path, with # for each slash, and other tools repeat such a path below a directory of their own.
func (at Places) EmbeddedIn(spelled string) (embedded Set) {
	for _, s := range at.spellings() {
		// A path of one name, such as /src, is part of many others by chance.
		if strings.Contains(spelled, hashed(s.path)+"#") || strings.Count(s.path, "/") > 1 && strings.Contains(spelled+"/", s.path+"/") {
			embedded |= s.place
		}
	}
	return embedded
}

func hashed(p string) string { return strings.ReplaceAll(p, "/", "#") }

// Signs returns texts of which a result holds at least one, if it names the place in any common way.
func (at Places) Signs(place Set) (texts []string) {
	for _, s := range at.spellings() {
		if s.place == place {
			texts = append(texts, plainStart(s.path), hashed(s.path))
		}
	}
	return texts
}

// Move returns text with the paths of these places replaced by those of to. It leaves alone a path that a program may
// have escaped. It reports false if a new path would need escaping, or to lacks the place.
func (at Places) Move(text string, to Places) (moved string, ok bool) {
	text = at.RespellPlain(text)
	for _, place := range [...]Set{Root, Home} {
		p := to.Path(place)
		if alias := map[Set]string{Root: to.RootAlias, Home: to.HomeAlias}[place]; alias != "" {
			p = alias
		}
		if (p == "" || plainStart(p) != p) && strings.Contains(text, mark(place)) {
			return "", false
		}
		text = strings.ReplaceAll(text, mark(place), p)
	}
	return text, true
}

// RespellPlain is Respell for the paths that Move would replace.
func (at Places) RespellPlain(text string) string {
	for _, s := range at.spellings() {
		if plainStart(s.path) != s.path {
			break // A shorter path may be the start of this one.
		}
		text = replace(text, s.path, mark(s.place))
	}
	return text
}
