package places

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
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

// Respell returns text with each place's path replaced by a mark that is the same for every caller.
func (at Places) Respell(text string) string {
	if !strings.Contains(text, "/") {
		return text
	}
	for _, s := range at.spellings() {
		text = replace(text, s.path, mark(s.place), surelyBegins)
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

// NamedIn returns the places whose paths may stand in text. A root's path doesn't also name the home that it lies in.
func (at Places) NamedIn(text string) (named Set) {
	for _, s := range at.spellings() {
		if index(text, s.path, 0, mayBegin) >= 0 {
			named, text = named|s.place, replace(text, s.path, "", mayBegin)
		}
	}
	if rel, inHome := fsys.Within(at.Root, at.Home); inHome && at.Home != "" {
		for _, home := range [...]string{"~/", "$HOME/", "${HOME}/"} {
			if index(text, home+rel, 0, mayBegin) >= 0 {
				named |= Root
			}
		}
	}
	return named
}

// NamesAboveRoot reports whether text has the whole path of a directory above the root, from which a program could find
// its way into the root by name. A path before "=" is in a prefix map, and leads nowhere.
func (at Places) NamesAboveRoot(text string) bool {
	for dir := path.Dir(at.Root); len(dir) > len("/") && !IsSystemDir(dir); dir = path.Dir(dir) {
		for found := index(text, dir, 0, mayBegin); found >= 0; found = index(text, dir, found+1, mayBegin) {
			if rest := strings.TrimPrefix(text[found+len(dir):], "/"); rest == "" || rest[0] != '=' && endsPath(rest[0]) {
				return true
			}
		}
	}
	return false
}

// Aliased returns the places that text names by their aliases, and those that it names by their real paths.
func (at Places) Aliased(text string) (byAlias, byPath Set) {
	for _, s := range at.spellings() {
		if index(text, s.path, 0, surelyBegins) < 0 {
			continue
		}
		if text = replace(text, s.path, "", surelyBegins); s.path == at.Path(s.place) {
			byPath |= s.place
		} else {
			byAlias |= s.place
		}
	}
	return byAlias, byPath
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

// binarySymbol returns the start of the symbols that ld and objcopy make for a file below p that they take as data.
func binarySymbol(p string) string {
	symbol := []byte(p)
	for i, b := range symbol {
		if !isAlphanumeric(b) {
			symbol[i] = '_'
		}
	}
	return "_binary_" + string(symbol)
}

// Signs returns texts of which a result holds at least one, if it names the place in any common way.
func (at Places) Signs(place Set) (texts []string) {
	for _, s := range at.spellings() {
		if s.place == place {
			texts = append(texts, plainStart(s.path), hashed(s.path), binarySymbol(s.path))
		}
	}
	return texts
}

// Move returns text with the paths of these places replaced by those of to, or by the aliases of the places in byAlias.
// It leaves alone a path that a program may have escaped. It reports false if a new path would need escaping, or to lacks the place.
func (at Places) Move(text string, to Places, byAlias Set) (moved string, ok bool) {
	text = at.respellUnescaped(text)
	for place, alias := range map[Set]string{Root: to.RootAlias, Home: to.HomeAlias} {
		p := to.Path(place)
		if byAlias&place != 0 {
			p = alias
		}
		if (p == "" || needsEscaping(p)) && strings.Contains(text, mark(place)) {
			return "", false
		}
		text = strings.ReplaceAll(text, mark(place), p)
	}
	return text, true
}

// LeftByMove returns those of signs that text would still have after Move.
func (at Places) LeftByMove(text string, signs []string) []string {
	rest := at.respellUnescaped(text)
	// A path such as /src is part of others by chance, and in such a text one can tell.
	named := at.NamedIn(rest)|at.EmbeddedIn(rest) != 0
	return slices.DeleteFunc(slices.Clone(signs), func(sign string) bool {
		isPath := slices.ContainsFunc(at.spellings(), func(s spelling) bool { return s.path == sign })
		return isPath && !named || !strings.Contains(rest, sign)
	})
}

// respellUnescaped is Respell for the paths that no program would have escaped.
func (at Places) respellUnescaped(text string) string {
	for _, s := range at.spellings() {
		if needsEscaping(s.path) {
			break // A shorter path may be the start of this one.
		}
		text = replace(text, s.path, mark(s.place), surelyBegins)
	}
	return text
}
