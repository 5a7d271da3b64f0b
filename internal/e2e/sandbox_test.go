package e2e

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// A sandbox is a work tree on a machine of its own, for a test in Go.
type sandbox struct {
	machine
	t   *testing.T
	dir string   // the work tree, where programs start
	env []string // of two values for a name, the later counts
}

func newSandbox(t *testing.T) *sandbox {
	t.Helper()
	m, err := newMachine()
	check(t, err)
	t.Cleanup(m.remove)
	dir, err := openTempDir(scratchDir)
	check(t, err)
	t.Cleanup(func() { removeTree(dir) })
	return &sandbox{machine: m, t: t, dir: dir, env: append(m.environ(), "WORK="+inShell(dir))}
}

func (s *sandbox) setenv(name, value string) { s.env = append(s.env, name+"="+value) }

// command prepares a program, with /dev/null as its stdin. It is killed if it
// outlasts the test or our patience.
func (s *sandbox) command(program string, args ...string) *exec.Cmd {
	if ours := filepath.Join(binDir, program+exe); filepath.Base(program) == program && exists(ours) {
		program = ours
	}
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	s.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir = s.dir
	cmd.Env = append([]string{"PWD=" + s.dir}, s.env...)
	cmd.WaitDelay = 30 * time.Second
	return cmd
}

// A result is how a program ended.
type result struct {
	t              *testing.T
	args           []string
	stdout, stderr string
	code           int // minus the signal, if one ended it
}

// start starts cmd and returns the function that waits for it. Streams that
// cmd doesn't direct elsewhere are kept in the result.
func (s *sandbox) start(cmd *exec.Cmd) (wait func() result) {
	s.t.Helper()
	var stdout, stderr strings.Builder
	if cmd.Stdout == nil {
		cmd.Stdout = &stdout
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &stderr
	}
	check(s.t, cmd.Start())
	return func() result {
		s.t.Helper()
		code, err := exitCode(cmd.Wait())
		check(s.t, err)
		return result{s.t, cmd.Args, stdout.String(), stderr.String(), code}
	}
}

// run runs a program to its end, whatever its exit code.
func (s *sandbox) run(program string, args ...string) result {
	s.t.Helper()
	return s.start(s.command(program, args...))()
}

func (s *sandbox) cachier(args ...string) result {
	s.t.Helper()
	return s.run("cachier", args...)
}

func (s *sandbox) sh(text string) result {
	s.t.Helper()
	return s.run("sh", "-c", text)
}

func (r result) exits(code int) result {
	r.t.Helper()
	if r.code != code {
		r.t.Fatalf("%q: exit code %d, want %d\nstderr: %s", r.args, r.code, code, r.stderr)
	}
	return r
}

func (r result) prints(stdout string) result {
	r.t.Helper()
	if r.stdout != stdout {
		r.t.Fatalf("%q: stdout %.500q, want %.500q\nstderr: %s", r.args, r.stdout, stdout, r.stderr)
	}
	return r
}

func (r result) warns(n int) result {
	r.t.Helper()
	if got := countWarnings(r.stderr); got != n {
		r.t.Fatalf("%q: %d messages from cachier, want %d\nstderr: %s", r.args, got, n, r.stderr)
	}
	return r
}

// ok requires success, and no message from cachier.
func (r result) ok() result {
	r.t.Helper()
	return r.exits(0).warns(0)
}

func (s *sandbox) runCount() int {
	s.t.Helper()
	n, err := countRuns(s.tallyFile())
	check(s.t, err)
	return n
}

// runs requires that tally has run n times in all.
func (s *sandbox) runs(n int) {
	s.t.Helper()
	if got := s.runCount(); got != n {
		s.t.Fatalf("the command ran %d times, want %d", got, n)
	}
}

func (s *sandbox) path(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return inShell(s.dir, name)
}

// write makes a file and its directories. One that starts with #! is executable.
func (s *sandbox) write(name, content string) {
	s.t.Helper()
	mode := os.FileMode(0o644)
	if strings.HasPrefix(content, "#!") {
		mode = 0o755
		defer awaitForks()
	}
	check(s.t, os.MkdirAll(filepath.Dir(s.path(name)), 0o755))
	check(s.t, os.WriteFile(s.path(name), []byte(content), mode))
}

func (s *sandbox) read(name string) string {
	s.t.Helper()
	data, err := os.ReadFile(s.path(name))
	check(s.t, err)
	return string(data)
}

// await returns once the file exists.
func (s *sandbox) await(name string) {
	s.t.Helper()
	s.eventually(name+" exists", func() bool { return exists(s.path(name)) })
}

// eventually returns once done is true.
func (s *sandbox) eventually(what string, done func() bool) {
	s.t.Helper()
	if !poll(done) {
		s.t.Fatalf("gave up waiting until %s", what)
	}
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
