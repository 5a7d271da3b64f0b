//go:build unix

package e2e

import (
	"os"
	"testing"
)

func TestEachStageOfACallShowsProgress(t *testing.T) {
	t.Parallel()
	const makesBig = " -o big -c 'echo small >big'"
	for name, c := range map[string]struct{ call, shown string }{
		"stdin":               {"run true <big", "hashing"},
		"an argument's state": {"run -o big -- ls big", "hashing"},
		"storing":             {"run -o big -- true", "storing"},
		"restoring":           {"run" + makesBig, "restoring"},
		"status":              {"status" + makesBig, "hashing"},
	} {
		t.Run(name, func(t *testing.T) { // one at a time, since each keeps a core busy
			s := newSandbox(t)
			s.sh("cachier run" + makesBig).ok()
			check(t, os.Truncate(s.path("big"), 1<<40)) // a hole, which nobody could read in the time
			terminal := newConsole(s)
			terminal.enter("cachier " + c.call).see("cachier: " + c.shown + " ")
			terminal.press("\x03").see("ready> ")
		})
	}
}
