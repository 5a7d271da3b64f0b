package trace

import (
	"os"
	"slices"
	"strings"
	"testing"
)

func TestEnvironment(t *testing.T) {
	got := Environment([]string{"SHLVL=2", "CC=gcc", "KONSOLE_DBUS_WINDOW=1", "MY_ID=7", "PWDX=1", "EMPTY=", "CARGO_MAKEFLAGS=k -j2"}, []string{"MY_*"})
	if want := []string{"CC=gcc", "PWDX=1", "EMPTY=", "CARGO_MAKEFLAGS=k"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestNoiseIsDocumented(t *testing.T) {
	page, err := os.ReadFile("../../docs/trace.md")
	if err != nil {
		t.Fatal(err)
	}
	documented := strings.FieldsFunc(string(page), func(r rune) bool { return strings.ContainsRune(" \n`", r) })
	for name := range strings.FieldsSeq(noise) {
		if !slices.Contains(documented, name) {
			t.Errorf("docs/trace.md doesn't list %s", name)
		}
	}
}
