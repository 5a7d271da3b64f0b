package tools

import (
	"strings"
	"testing"
)

func TestRoleOf(t *testing.T) {
	for line, want := range map[string]Role{
		"gcc -c a.c":                          Unlisted,
		"/bin/sh -c true":                     Driver,
		"make -j8":                            Driver,
		"cmake -S . -B build":                 Unlisted,
		"cmake":                               Unlisted,
		"cmake --build build":                 Driver,
		"cmake -E":                            Quick,
		"cmake -E rm -f a":                    Quick,
		"cmake -E cmake_link_script link.txt": Driver,
		"npm ci":                              Unlisted,
		"npm install run":                     Unlisted,
		"npm --silent run build":              Driver,
		"npm --prefix web test":               Driver,
		"yarn build":                          Driver,
		"yarn install":                        Unlisted,
		"sed -n 1p":                           Quick,
		"[ -f a ]":                            Quick,
	} {
		words := strings.Fields(line)
		if got := RoleOf(words[0], words[1:]); got != want {
			t.Errorf("%s: role %d, want %d", line, got, want)
		}
	}
}

func TestEveryRowHasATraitAndAReason(t *testing.T) {
	for _, r := range table() {
		if r.is == (Traits{}) || r.why == "" {
			t.Errorf("the row of %q lacks a trait or a reason", r.names)
		}
	}
}
