package choice

import (
	"path"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/tools"
)

// exec reads "INTERPRETER # PATH ARG...", or only what follows the #.
func exec(line string) tools.Exec {
	interpreter, rest, isScript := strings.Cut(line, " # ")
	if !isScript {
		interpreter, rest = "", line
	}
	args := strings.Fields(interpreter + " " + rest)
	return tools.Exec{Path: strings.Fields(rest)[0], Executable: "/usr/bin/" + path.Base(args[0]), Args: args, Dir: func() string { return "/src" }}
}

func TestIsStep(t *testing.T) {
	// Each case is the execs of one process. Only the last may be a step.
	for execs, want := range map[string]bool{
		"/usr/bin/gcc -c a.c":       true,
		"/bin/sh -c x":              false,
		"/bin/rm a":                 false,
		"/opt/waf build":            false,
		"cmake --build b":           false,
		"cmake -B b":                true,
		"/bin/sh # ./configure":     false,
		"/usr/bin/python3 # gen.py": true,
		"/usr/bin/python3 # ./waf":  false,
		"/bin/sh -c x; gcc a.c":     true,

		"/usr/bin/env python3 # gen.py; python3 gen.py":                       true,
		"/usr/bin/env bash # gen.sh; bash gen.sh":                             false,
		"/usr/bin/env node # /bin/npm run x; node /bin/npm run x":             false,
		"/usr/bin/env node # /bin/npm ci; node /bin/npm ci":                   true,
		"/usr/bin/env node # /bin/npm run x; node /bin/npm run x; node x.js":  true,
		"/usr/bin/env node # /bin/npx x; /usr/bin/env bash # node; bash node": false,
		"/bin/sh # /bin/npm run x; node x.js":                                 true,
	} {
		c := New(Rules{Drivers: []string{"waf"}})
		c.IsStep(1, exec("make"))
		lines := strings.Split(execs, "; ")
		for i, line := range lines {
			if got := c.IsStep(2, exec(line)); got != (want && i == len(lines)-1) {
				t.Errorf("%s: of %q, got %t", execs, line, got)
			}
		}
	}
}

func TestTheCommandIsNoStep(t *testing.T) {
	c := New(Rules{})
	if c.IsStep(1, exec("/usr/bin/env python3 # build.py")) || c.IsStep(1, exec("python3 build.py")) {
		t.Error("the command is a step")
	}
	if !c.IsStep(2, exec("python3 build.py")) {
		t.Error("what it starts is none")
	}
}

func TestAnIDThatIsUsedAgainStartsAfresh(t *testing.T) {
	c := New(Rules{})
	c.IsStep(1, exec("/usr/bin/env missing # build"))
	if c.Ended(1); !c.IsStep(1, exec("gcc")) {
		t.Error("gcc was taken for an interpreter")
	}
}
