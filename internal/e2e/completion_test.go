//go:build unix

package e2e

import (
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/prereq"
)

// In each shell, the program wrapped has a completion of its own, which offers "north".
var completionSetUps = map[string]struct{ start, load string }{
	"bash": {"bash --norc --noprofile -i", `. /usr/share/bash-completion/bash_completion; . <(cachier completion bash); complete -W north wrapped`},
	"zsh":  {"zsh -f -i", `mkdir f; cachier completion zsh >f/_cachier; fpath=($PWD/f $fpath); autoload compinit; compinit -u -D; _w() { compadd north }; compdef _w wrapped`},
	"fish": {"fish --no-config -i", `cachier completion fish | source; complete -c wrapped -f -a north`},
}

func TestCompletionGoesOnIntoTheCommand(t *testing.T) {
	t.Parallel()
	for shell, setUp := range completionSetUps {
		t.Run(shell, func(t *testing.T) {
			t.Parallel()
			prereq.Program(t, shell)
			s := newSandbox(t)
			s.sh(`mkdir bin; printf '#!/bin/sh\necho "got [$*]"\n' >bin/wrapped; chmod +x bin/wrapped`).ok()
			s.write("set-up", setUp.load)
			c := newConsole(s)
			c.enter("PATH=$PWD/bin:$PATH exec " + setUp.start)
			c.press("source ./set-up; wrapped loaded\n").see("got [loaded]")
			for i, line := range []string{
				"cachier run wrappe\t nor\t",
				"cachier run --ttl=1h -q -- wrapped nor\t",
				"cachier -q run --forc\t wrapped nor\t",
			} {
				mark := strings.Repeat("x", i+1)
				c.press(line + " " + mark + "\n").see("got [north " + mark + "]")
			}
			c.press("exit\n")
		})
	}
}
