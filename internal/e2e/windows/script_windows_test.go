package windows

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	_ "github.com/cachier-cli/cachier/internal/fsys" // for what it does under Wine
	"github.com/cachier-cli/cachier/internal/prereq"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"tally": tally, "args": printArgs, "at-once": atOnce})
}

// tally counts a run, and then runs its arguments, if it has any.
func tally() {
	f, err := os.OpenFile(os.Getenv("TALLY"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err == nil {
		_, err = f.WriteString("\n")
	}
	if err == nil && len(os.Args) > 1 {
		err = command(os.Args[1:]).Run()
	}
	exitOn(err)
}

func printArgs() { fmt.Printf("%q\n", os.Args[1:]) }

// atOnce runs its arguments eight times at once. One that is {} becomes the run's number.
func atOnce() {
	var all sync.WaitGroup
	for n := range 8 {
		cmd := command(os.Args[1:])
		for i, arg := range cmd.Args {
			if arg == "{}" {
				cmd.Args[i] = "n" + strconv.Itoa(n)
			}
		}
		all.Go(func() { exitOn(cmd.Run()) })
	}
	all.Wait()
}

func command(args []string) *exec.Cmd {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	return cmd
}

func exitOn(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func TestScript(t *testing.T) {
	t.Parallel()
	prereq.Program(t, "cachier")
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			state := t.TempDir()
			env.Setenv("TALLY", filepath.Join(state, "tally"))
			env.Setenv("CACHIER_DIR", filepath.Join(state, "cache"))
			env.Setenv("CACHIER_CONFIG", filepath.Join(state, "config.toml"))
			env.Setenv("CACHIER_CLEANUP_STALE", "false")
			env.Setenv("STATE", filepath.ToSlash(state))
			env.Setenv("NO_DRIVE", env.WorkDir[len(filepath.VolumeName(env.WorkDir)):])
			for _, name := range []string{"ComSpec", "PATHEXT", "WINEPREFIX", "WINEDEBUG"} {
				env.Setenv(name, os.Getenv(name))
			}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"runs": wantRuns},
	})
}

func wantRuns(ts *testscript.TestScript, neg bool, args []string) {
	if neg || len(args) != 1 {
		ts.Fatalf("usage: runs N")
	}
	data, _ := os.ReadFile(ts.Getenv("TALLY"))
	if got := strconv.Itoa(bytes.Count(data, []byte("\n"))); got != args[0] {
		ts.Fatalf("runs: got %s, want %s", got, args[0])
	}
}
