package e2e

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

// scriptCommands add to testscript's own. Another file may add more in its init.
var scriptCommands = map[string]func(ts *testscript.TestScript, neg bool, args []string){
	"runs":       scriptCommand("runs N", 1, cmdRuns),
	"exits":      scriptCommand("exits CODE PROGRAM [ARG...]", 2, cmdExits),
	"warnings":   scriptCommand("warnings N", 1, cmdWarnings),
	"mode":       scriptCommand("mode OCTAL FILE", 2, cmdMode),
	"await":      scriptCommand("await FILE", 1, cmdAwait),
	"await-runs": scriptCommand("await-runs N", 1, cmdAwaitRuns),
	"eventually": scriptCommand("eventually PROGRAM [ARG...]", 1, cmdEventually),
	"setenv":     scriptCommand("setenv NAME", 1, cmdSetenv),

	"needs-cc":     scriptCommand("needs-cc COMPILER", 1, cmdNeedsCC),
	"needs-python": scriptCommand("needs-python MODULE", 1, cmdNeedsPython),

	// withHonestSkips writes these.
	"missing":   scriptCommand("missing CONDITIONS [REASON...]", 1, cmdMissing),
	"forbidden": scriptCommand("forbidden REASON", 1, cmdForbidden),
}

func TestScript(t *testing.T) {
	t.Parallel()
	deadline, _ := t.Deadline()
	testscript.RunT(quietT{t}, testscript.Params{
		Deadline:           deadline,
		Files:              stageScripts(t),
		Setup:              setUpScript,
		Cmds:               scriptCommands,
		Condition:          scriptCondition,
		RequireUniqueNames: true,
	})
}

// quietT is a test that is verbose only with -v. The -json of make test would
// otherwise bury a script's failure under its environment and every step that passed.
type quietT struct{ *testing.T }

func (quietT) Verbose() bool { return flag.Lookup("test.v").Value.String() == "true" }

func (t quietT) Run(name string, f func(testscript.T)) {
	t.T.Run(name, func(t *testing.T) { f(quietT{t}) })
}

// stageScripts copies the scripts, line for line, through withHonestSkips and withNullStdin,
// and gives their file URLs the system's form.
func stageScripts(t *testing.T) []string {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(moduleRoot, "testdata", "script", "*.txtar"))
	check(t, err)
	dir := t.TempDir()
	for i, file := range files {
		text, err := os.ReadFile(file)
		check(t, err)
		script := strings.ReplaceAll(string(text), "file://$", fileScheme+"$")
		files[i] = filepath.Join(dir, filepath.Base(file))
		check(t, os.WriteFile(files[i], []byte(withNullStdin(withHonestSkips(script))), 0o644))
	}
	return files
}

var (
	startsProgram = regexp.MustCompile(`^\s*(\[[^]]*\]\s+)*(!\s+)?(exec|exits\s+\S+)\s+`)
	givesStdin    = regexp.MustCompile(`^\s*(\[[^]]*\]\s+)*(stdin|ttyin\s+-stdin)\s`)
)

// withNullStdin gives /dev/null to each program for which the script has no
// input. testscript would give it a pipe and close that a moment later, so
// cachier would find its stdin now live and now ended.
func withNullStdin(script string) string {
	var out strings.Builder
	hasInput, inFiles := false, false
	for line := range strings.Lines(script) {
		inFiles = inFiles || strings.HasPrefix(line, "-- ")
		hasInput = hasInput || givesStdin.MatchString(line)
		if head := startsProgram.FindString(line); head != "" && !inFiles {
			if !hasInput {
				line = head + "nullin " + line[len(head):]
			}
			hasInput = false
		}
		out.WriteString(line)
	}
	return out.String()
}

func setUpScript(env *testscript.Env) error {
	m, err := newMachine()
	if err != nil {
		return err
	}
	env.Defer(m.remove)
	env.Values[scriptT{}] = env.T()
	env.Vars = append(env.Vars, m.environ()...)
	env.Setenv("WORK", inShell(env.WorkDir))
	awaitForks()
	// The work tree holds the script's files alone, and any user can reach it.
	if err := os.Remove(filepath.Join(env.WorkDir, ".tmp")); err != nil {
		return err
	}
	return os.Chmod(filepath.Dir(env.WorkDir), 0o755)
}

var canMount = sync.OnceValue(func() bool {
	return exec.Command(filepath.Join(binDir, "smalldisk"), "1m", filepath.Join(scratchDir, "mount"), "true").Run() == nil
})

func scriptCondition(name string) (bool, error) {
	switch name {
	case "root":
		return os.Geteuid() == 0, nil
	case "wine":
		return underWine(), nil
	case "mount":
		return canMount(), nil
	}
	return false, fmt.Errorf("unknown condition %q", name)
}

// scriptCommand adapts run, which can't be negated and needs some arguments.
func scriptCommand(usage string, needs int, run func(*testscript.TestScript, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, neg bool, args []string) {
		if neg || len(args) < needs || len(args) > needs && !strings.HasSuffix(usage, "...]") {
			ts.Fatalf("usage: %s", usage)
		}
		run(ts, args)
	}
}

func wantNumber(ts *testscript.TestScript, what string, got int, want string) {
	if strconv.Itoa(got) != want {
		ts.Fatalf("%s: got %d, want %s", what, got, want)
	}
}

func scriptRuns(ts *testscript.TestScript) int {
	n, err := countRuns(ts.Getenv("TALLY"))
	ts.Check(err)
	return n
}

func cmdRuns(ts *testscript.TestScript, args []string) {
	wantNumber(ts, "runs", scriptRuns(ts), args[0])
}

func cmdExits(ts *testscript.TestScript, args []string) {
	code, err := exitCode(ts.Exec(args[1], args[2:]...))
	ts.Check(err)
	wantNumber(ts, "exit code", code, args[0])
}

func cmdWarnings(ts *testscript.TestScript, args []string) {
	wantNumber(ts, "messages from cachier", countWarnings(ts.ReadFile("stderr")), args[0])
}

func cmdMode(ts *testscript.TestScript, args []string) {
	info, err := os.Lstat(ts.MkAbs(args[1]))
	ts.Check(err)
	if got := fmt.Sprintf("%o", info.Mode().Perm()); got != strings.TrimPrefix(args[0], "0") {
		ts.Fatalf("mode of %s: got %s, want %s", args[1], got, args[0])
	}
}

func cmdAwait(ts *testscript.TestScript, args []string) {
	if !poll(func() bool { return exists(ts.MkAbs(args[0])) }) {
		ts.Fatalf("%s never appeared", args[0])
	}
}

func cmdAwaitRuns(ts *testscript.TestScript, args []string) {
	want, err := strconv.Atoi(args[0])
	ts.Check(err)
	poll(func() bool { return scriptRuns(ts) >= want })
	cmdRuns(ts, args)
}

func cmdEventually(ts *testscript.TestScript, args []string) {
	if !poll(func() bool { return ts.Exec("nullin", args...) == nil }) {
		ts.Fatalf("%s never succeeded", args[0])
	}
}

// cmdSetenv sets a variable to the last program's stdout, as $(...) would.
func cmdSetenv(ts *testscript.TestScript, args []string) {
	ts.Setenv(args[0], strings.TrimRight(ts.ReadFile("stdout"), "\n"))
}
