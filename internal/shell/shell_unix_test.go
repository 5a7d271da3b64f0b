//go:build unix

package shell

import (
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/proc"
)

func TestFirstWord(t *testing.T) {
	env := proc.Env{"HOME=/h", "CC=gcc"}
	for text, want := range map[string]string{
		"make all": "make", "# note\nA=1 exec 'my tool' x": "my tool", "~/bin/x": "/h/bin/x", "$CC -c a.c": "gcc", "'$CC'": "$CC", "(cd a; b)": "cd",
	} {
		if got := FirstWord(text, env.Get); got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

func TestOperands(t *testing.T) {
	got := strings.Join(Operands(`strip 'my app'>log; cat <in >>all`), "|")
	if want := "strip|my app|cat|in|all"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
