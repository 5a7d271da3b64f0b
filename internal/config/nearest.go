package config

import (
	"fmt"
	"strings"
)

// Nearest returns the name of which typed is most likely a misspelling, or "" if no name is close.
func Nearest(typed string, names []string) string {
	const longest = 64 // longer text can't be a misspelling of any name
	typed = strings.ToLower(strings.ReplaceAll(typed, "_", "-"))
	if len(typed) > longest {
		return ""
	}
	best, bestDistance := "", len(typed)/3+2
	for _, name := range names {
		if d := editDistance(typed, name[:min(len(name), longest)]); d < bestDistance && d < len(name) {
			best, bestDistance = name, d
		}
	}
	if best != "" || len(typed) < 3 {
		return best
	}
	for _, name := range names {
		if strings.Contains(name, typed) || strings.HasSuffix(typed, "-"+name) {
			return name
		}
	}
	return ""
}

// Suggest returns a hint for a name that is not among names. That is "did you mean ...?" if Nearest
// finds a name, and otherwise the last argument.
func Suggest(typed string, names []string, otherwise string) string {
	if near := Nearest(typed, names); near != "" {
		return fmt.Sprintf("did you mean %q?", near)
	}
	return otherwise
}

// editDistance counts the insertions, deletions, changes and swaps of neighbours
// that turn a into b.
func editDistance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			switch {
			case i == 0 || j == 0:
				d[i][j] = i + j
			case a[i-1] == b[j-1]:
				d[i][j] = d[i-1][j-1]
			default:
				d[i][j] = 1 + min(d[i-1][j], d[i][j-1], d[i-1][j-1])
				if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
					d[i][j] = min(d[i][j], d[i-2][j-2]+1)
				}
			}
		}
	}
	return d[len(a)][len(b)]
}
