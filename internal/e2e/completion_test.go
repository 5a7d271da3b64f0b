//go:build unix

package e2e

import (
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/prereq"
)

const bashCompletion = "/usr/share/bash-completion/bash_completion"

// In each shell, the program wrapped has a completion of its own, which offers "north".
var completionSetUps = map[string]struct{ start, load string }{
	"bash": {"bash --norc --noprofile -i", ". " + bashCompletion + `; . <(cachier completion bash); complete -W north wrapped`},
	"zsh":  {"zsh -f -i", `mkdir f; cachier completion zsh >f/_cachier; fpath=($PWD/f $fpath); autoload compinit; compinit -u -D; _w() { compadd north }; compdef _w wrapped`},
	"fish": {"fish --no-config -i", `cachier completion fish | source; complete -c wrapped -f -a north`},
}

// startCompleting starts a shell that has loaded completion, and has the program wrapped, which prints its arguments.
func startCompleting(s *sandbox, start, load string) *console {
	s.t.Helper()
	s.write("bin/wrapped", "#!/bin/sh\necho \"got [$*]\"\n")
	s.write("set-up", load)
	c := newConsole(s)
	c.enter("PATH=$PWD/bin:$PATH exec " + start)
	c.press("source ./set-up; wrapped loaded\n").see("got [loaded]")
	return c
}

func TestCompletionGoesOnIntoTheCommand(t *testing.T) {
	t.Parallel()
	for shell, setUp := range completionSetUps {
		t.Run(shell, func(t *testing.T) {
			t.Parallel()
			prereq.Program(t, shell)
			if shell == "bash" {
				prereq.File(t, bashCompletion)
			}
			c := startCompleting(newSandbox(t), setUp.start, setUp.load)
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

func TestBashCompletesWithAndWithoutItsPackage(t *testing.T) {
	t.Parallel()
	for name, loadsPackage := range map[string]bool{"with": true, "without": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// Ctrl-T shows the line as it has been completed, and empties it.
			load := `. <(cachier completion bash); bind -x '"\C-t": echo "line [$READLINE_LINE] ends"; READLINE_LINE='`
			if loadsPackage {
				prereq.File(t, bashCompletion)
				load = ". " + bashCompletion + "; " + load
			}
			s := newSandbox(t)
			s.write("notes.txt", "precious")
			s.cachier("run", "--name", "site:docs", "--tag", "two words", "true").ok()
			c := startCompleting(s, completionSetUps["bash"].start, load)
			const left = "\x02"
			for keys, want := range map[string]string{
				"cachier versi\t":                      "cachier version",
				"cachier  run   --forc\t":              "cachier  run   --force",
				"cachier run --eviction=lf\t":          "cachier run --eviction=lfu",
				"cachier ls --name site:d\t":           "cachier ls --name site:docs",
				"cachier ls --tag tw\t":                `cachier ls --tag two\ words`,
				"cachier run -i note\t":                "cachier run -i notes.txt",
				"cachier run --ttl=1h wrappe\t":        "cachier run --ttl=1h wrapped",
				"cachier run ./bin/wr\t":               "cachier run ./bin/wrapped",
				"cachier run -- wrapped note\t":        "cachier run -- wrapped notes.txt",
				"cachier versi x" + left + left + "\t": "cachier version x",
				"cachier ls >note\t":                   "cachier ls >notes.txt",
				"cachier ls >notes.txt --none\t":       "cachier ls >notes.txt --none",
			} {
				shown := c.press(keys + "\x14").see("line [")
				if got := strings.TrimSpace(c.see("] ends")); got != want || strings.Contains(shown, "bash: ") {
					t.Errorf("%q became %q, want %q; the terminal showed %q", keys, got, want, shown)
				}
			}
			if s.read("notes.txt") != "precious" || exists(s.path("note")) {
				t.Error("a Tab carried out a redirection")
			}
			c.press("exit\n")
		})
	}
}
