package proc

import "strings"

// withoutJobServer returns env less its mentions of make's job server, which
// will be gone, or whose descriptors will be other files.
func withoutJobServer(env []string) []string {
	kept := make([]string, len(env))
	for i, variable := range env {
		switch name, flags, _ := strings.Cut(variable, "="); name {
		case "MAKEFLAGS", "MFLAGS", "CARGO_MAKEFLAGS":
			variable = name + "=" + dropJobWords(flags)
		}
		kept[i] = variable
	}
	return kept
}

func dropJobWords(flags string) string {
	var kept []string
	words := makeWords(flags)
	for i, word := range words {
		if word == "--" { // variables follow
			kept = append(kept, words[i:]...)
			break
		}
		if !strings.HasPrefix(word, "-j") && !strings.HasPrefix(word, "--jobs") {
			kept = append(kept, word)
		}
	}
	return strings.Join(kept, " ")
}

// makeWords splits flags at each space that no backslash escapes.
func makeWords(flags string) []string {
	var words []string
	begin := 0
	for i := 0; i < len(flags); i++ {
		switch flags[i] {
		case '\\':
			i++
		case ' ':
			words, begin = append(words, flags[begin:i]), i+1
		}
	}
	return append(words, flags[begin:])
}
