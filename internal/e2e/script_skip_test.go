package e2e

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/cachier-cli/cachier/internal/prereq"
)

// platforms are the conditions that tell whether a line applies, and not whether it can run.
var platforms = []string{"linux", "darwin", "windows", "wine", "unix", "amd64", "arm64", "short"}

var conditionsAndCommand = regexp.MustCompile(`^\s*((?:\[[^]]*\]\s+)*)(\S*)`)

// withHonestSkips rewrites each line by which a script could pass without having run.
func withHonestSkips(script string) string {
	var out strings.Builder
	inFiles := false
	for line := range strings.Lines(script) {
		if inFiles = inFiles || strings.HasPrefix(line, "-- "); !inFiles {
			line = honestLine(line)
		}
		out.WriteString(line)
	}
	return out.String()
}

func honestLine(line string) string {
	match := conditionsAndCommand.FindStringSubmatch(line)
	conditions, command := match[1], match[2]
	onMachine := slices.ContainsFunc(strings.Fields(conditions), func(c string) bool {
		return !slices.Contains(platforms, strings.Trim(c, "[!]"))
	})
	switch {
	case command == "stop":
		return "forbidden 'stop reports a pass: move the rest to a script that can skip'\n"
	case command == "skip" && (onMachine || conditions == ""):
		return conditions + "missing '" + strings.TrimSpace(conditions+"skip") + "'" + line[len(match[0]):]
	case onMachine:
		return "forbidden 'only skip may depend on what the machine has'\n"
	}
	return line
}

// scriptT is the key of the script's own test among its values.
type scriptT struct{}

func testOf(ts *testscript.TestScript) prereq.T { return ts.Value(scriptT{}).(prereq.T) }

var lacksProgram = regexp.MustCompile(`\[!exec:([^]]+)\]`)

// cmdMissing ends a script whose conditions for a skip hold. Its arguments are those conditions, and the script's reason.
func cmdMissing(ts *testscript.TestScript, args []string) {
	if match := lacksProgram.FindStringSubmatch(args[0]); match != nil {
		prereq.NotInstalled(testOf(ts), match[1])
	}
	prereq.Missing(testOf(ts), "%s", cmp.Or(strings.Join(args[1:], " "), args[0]))
}

func cmdNeedsCC(ts *testscript.TestScript, args []string) { prereq.CCompiler(testOf(ts), args[0]) }

func cmdNeedsPython(ts *testscript.TestScript, args []string) { prereq.Python(testOf(ts), args[0]) }

func cmdForbidden(ts *testscript.TestScript, args []string) { ts.Fatalf("%s", args[0]) }

func TestAScriptCannotPassWithoutRunning(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		"stop":                     "forbidden",
		"[!linux] stop":            "forbidden",
		"[exec:git] exec git":      "forbidden",
		"skip":                     "missing",
		"[!exec:make] skip":        "[!exec:make] missing",
		"[linux] [!root] skip 'x'": "[linux] [!root] missing",
		"[!linux] skip":            "[!linux] skip",
		"[linux] exec true":        "[linux] exec true",
		"-- file --\nstop":         "-- file --\nstop",
	} {
		if got := withHonestSkips(line + "\n"); !strings.HasPrefix(got, want) {
			t.Errorf("%q became %q, want %q", line, got, want)
		}
	}
}
