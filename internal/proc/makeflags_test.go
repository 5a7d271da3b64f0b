//go:build unix

package proc

import (
	"regexp"
	"strings"
)

func dropJobWords(flags string) string {
	return strings.TrimPrefix(withoutJobServer([]string{"MAKEFLAGS=" + flags})[0], "MAKEFLAGS=")
}

// makeWords splits flags at each blank that no backslash escapes.
func makeWords(flags string) []string {
	return regexp.MustCompile(`(?s)(\\.|[^ \t])+`).FindAllString(flags, -1)
}
