package trace

import (
	"os"
	"slices"
	"strings"
	"testing"
)

func TestEnvironment(t *testing.T) {
	got := Environment([]string{"SHLVL=2", "CC=gcc", "KONSOLE_DBUS_WINDOW=1", "MY_ID=7", "PWDX=1", "EMPTY="}, []string{"MY_*"})
	if want := []string{"CC=gcc", "PWDX=1", "EMPTY="}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOnlyJobWordsLeaveMakeFlags(t *testing.T) {
	for flags, want := range map[string]string{
		"":                                       "",
		" -j2 --jobserver-auth=3,4":              "",
		"n -j -l2.5 --jobserver-auth=fifo:/p":    "n",
		"ks -j8 --no-print-directory":            "ks --no-print-directory",
		" -j2 --jobserver-auth=3,4 -- X=a\\ -j3": "-- X=a\\ -j3",
		" -- X=a\\ -j3":                          "-- X=a\\ -j3",
	} {
		if got := Environment([]string{"MAKEFLAGS=" + flags}, nil); got[0] != "MAKEFLAGS="+want {
			t.Errorf("%q became %q, want %q", flags, got, want)
		}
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
