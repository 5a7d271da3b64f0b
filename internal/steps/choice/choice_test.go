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

func isStep(c *Chooser, pid int, x tools.Exec) bool {
	class, _ := c.Choose(pid, x)
	return class != Driver && class != TestRunner
}

func TestClassOf(t *testing.T) {
	for _, c := range []struct {
		line, driver, repeatable string
		want                     Class
	}{
		{line: "gcc -c a.c", want: BuildTool},
		{line: "/usr/bin/python3 # gen.py", want: Unknown},
		{line: "/usr/bin/python3 # /usr/bin/pytest", want: TestRunner},
		{line: "/usr/bin/python3 # /usr/bin/scons", want: Driver},
		{line: "/bin/sh # /usr/bin/gcc", want: Driver},
		{line: "python3 gen.py", repeatable: "gen.*", want: Repeatable},
		{line: "python3 gen.py", repeatable: "python3", want: Repeatable},
		{line: "python3 other.py", repeatable: "gen.*", want: Unknown},
		{line: "python3 -m pytest", repeatable: "*", want: Repeatable},
		{line: "cmake -B b", repeatable: "*", want: Repeatable},
		{line: "ctest", repeatable: "*", want: TestRunner},
		{line: "make", repeatable: "*", want: Driver},
		{line: "sed p", repeatable: "*", want: Driver},
		{line: "gcc", driver: "gcc", repeatable: "*", want: Driver},
		{line: "ctest", driver: "ctest", want: TestRunner},
	} {
		rules := DecodeRules(Rules{Drivers: strings.Fields(c.driver), Repeatable: strings.Fields(c.repeatable)}.Encode())
		if got := rules.ClassOf(rules.Project.Identify(exec(c.line))); got != c.want {
			t.Errorf("%+v: got class %d", c, got)
		}
	}
	own := tools.Project{"/src"}.Identify(tools.Exec{Executable: "/src/bin/gcc", Args: []string{"gcc"}})
	if got := (Rules{}).ClassOf(own); got != Unknown {
		t.Errorf("the project's own gcc has class %d", got)
	}
}

func TestIsStep(t *testing.T) {
	// Each case is the execs of one process. Only the last may be a step.
	for execs, want := range map[string]bool{
		"/usr/bin/gcc -c a.c":       true,
		"/bin/sh -c x":              false,
		"/bin/rm a":                 false,
		"/opt/waf build":            false,
		"cmake --build b":           false,
		"cmake -B b":                false,
		"cmake -P b":                true,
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
		isStep(c, 1, exec("make"))
		lines := strings.Split(execs, "; ")
		for i, line := range lines {
			if got := isStep(c, 2, exec(line)); got != (want && i == len(lines)-1) {
				t.Errorf("%s: of %q, got %t", execs, line, got)
			}
		}
	}
}

func TestTheCommandIsNoStep(t *testing.T) {
	c := New(Rules{})
	if isStep(c, 1, exec("/usr/bin/env python3 # build.py")) || isStep(c, 1, exec("python3 build.py")) {
		t.Error("the command is a step")
	}
	if !isStep(c, 2, exec("python3 build.py")) {
		t.Error("what it starts is none")
	}
}

func TestAnIDThatIsUsedAgainStartsAfresh(t *testing.T) {
	c := New(Rules{})
	isStep(c, 1, exec("/usr/bin/env missing # build"))
	if c.Ended(1); !isStep(c, 1, exec("gcc")) {
		t.Error("gcc was taken for an interpreter")
	}
}
