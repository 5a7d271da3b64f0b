//go:build unix

package proc

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// patience bounds every wait. Only a failing test spends it.
const patience = 60 * time.Second

// The test binary doubles as a small cachier with no cache: `wrap MODE ARGS...`.
func TestMain(m *testing.M) {
	if code, ok := Helper(os.Args[1:]); ok {
		os.Exit(code)
	}
	if len(os.Args) > 2 && os.Args[1] == "wrap" {
		exit, err := wrap(os.Args[2], os.Args[3:])
		if failure, ok := errors.AsType[*StartError](err); ok {
			exit.Code = failure.Code
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, err)
		}
		os.Exit(Die(exit))
	}
	stopIgnoringSignals()
	os.Exit(m.Run())
}

// report is what the wrapper saw.
type report struct {
	Result
	WriteErr       string
	Stdout, Stderr []byte
	Order          []Stream
}

func wrap(mode string, args []string) (Exit, error) {
	switch mode {
	case "detach":
		return Exit{}, Detach(append([]string{"wrap", "exec"}, args...), os.Environ(), nil)
	case "replay":
		if err := (Streams{}).Write(Stdout, bytes.Repeat([]byte("x"), 1<<20)); err != nil {
			return WriteExit(err), nil
		}
		return Exit{}, nil
	}
	path, err := LookPath(args[0], "", os.Environ())
	if err != nil {
		return Exit{}, err
	}
	c := Command{Path: path, Args: args, Stdin: InheritStdin(os.Stdin), PTY: mode == "pty"}
	switch mode {
	case "exec":
		return Exec(c)
	case "exec-null":
		c.Stdin = NullStdin()
		return Exec(c)
	}
	var seen report
	c.Blocked = func() { _ = os.WriteFile("blocked", nil, 0o600) }
	c.Record = func(s Stream, p []byte) {
		seen.Order = append(seen.Order, s)
		if s == Stdout {
			seen.Stdout = append(seen.Stdout, p...)
		} else {
			seen.Stderr = append(seen.Stderr, p...)
		}
	}
	if seen.Result, err = Run(c); err != nil {
		return Exit{}, err
	}
	if seen.Result.WriteErr != nil {
		seen.WriteErr = seen.Result.WriteErr.Error()
	}
	data, err := json.Marshal(seen)
	return seen.Exit, errors.Join(err, os.WriteFile("report", data, 0o600))
}

// A trial is one shell script, in a directory of its own. In it `wrap` is the
// wrapper, and `await FILE` returns once the file exists.
type trial struct {
	*exec.Cmd
	t              *testing.T
	stdout, stderr strings.Builder
}

func newTrial(t *testing.T, script string) *trial {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	self, err := os.Executable()
	check(t, err)
	bin := t.TempDir()
	writeProgram(t, filepath.Join(bin, "wrap"), "#!/bin/sh\nexec \"$SELF\" wrap \"$@\"\n")
	writeProgram(t, filepath.Join(bin, "await"),
		"#!/bin/sh\nn=0; until [ -e \"$1\" ]; do [ $((n+=1)) -lt 3000 ] || exit 1; sleep 0.02; done\n")

	r := &trial{Cmd: exec.CommandContext(ctx, "sh", "-c", script), t: t}
	r.Dir, r.Stdout, r.Stderr, r.WaitDelay = t.TempDir(), &r.stdout, &r.stderr, patience
	r.Env = append(os.Environ(), "SELF="+self, "PATH="+bin+":"+os.Getenv("PATH"), "GORACE=atexit_sleep_ms=0", "MAKEFLAGS=")
	r.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // away from the developer's terminal
	return r
}

// writeProgram keeps other tests from forking while the file is open for
// writing, which would make it busy.
func writeProgram(t *testing.T, path, text string) {
	t.Helper()
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	check(t, os.WriteFile(path, []byte(text), 0o700))
}

func (r *trial) start() *trial {
	r.t.Helper()
	check(r.t, r.Start())
	return r
}

// ends waits for the script, starting it if need be, and checks how it ended.
func (r *trial) ends(want Exit) *trial {
	r.t.Helper()
	if r.Process == nil {
		r.start()
	}
	if err := r.Wait(); errors.Is(err, exec.ErrWaitDelay) {
		r.t.Fatal(err)
	}
	got := Exit{Code: r.ProcessState.ExitCode()}
	if status := r.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		got = KilledBy(status.Signal())
	}
	if got != want {
		r.t.Fatalf("ended with %+v, want %+v\nstderr: %s", got, want, &r.stderr)
	}
	return r
}

func (r *trial) prints(want string) *trial {
	r.t.Helper()
	if got := r.ends(Exit{}).stdout.String(); got != want {
		r.t.Fatalf("stdout %.300q, want %.300q\nstderr: %s", got, want, &r.stderr)
	}
	return r
}

func (r *trial) path(name string) string { return filepath.Join(r.Dir, name) }

func (r *trial) touch(name string) {
	r.t.Helper()
	check(r.t, os.WriteFile(r.path(name), nil, 0o600))
}

func (r *trial) await(name string) {
	r.t.Helper()
	eventually(r.t, name+" exists", func() bool {
		_, err := os.Stat(r.path(name))
		return err == nil
	})
}

// number waits for a file to hold a number.
func (r *trial) number(name string) (n int) {
	r.t.Helper()
	eventually(r.t, name+" holds a number", func() bool {
		data, _ := os.ReadFile(r.path(name))
		var err error
		n, err = strconv.Atoi(strings.TrimSpace(string(data)))
		return err == nil
	})
	return n
}

func (r *trial) report() (seen report) {
	r.t.Helper()
	data, err := os.ReadFile(r.path("report"))
	check(r.t, err)
	check(r.t, json.Unmarshal(data, &seen))
	return seen
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func testPipe(t *testing.T) pipe {
	t.Helper()
	p, err := newPipe()
	check(t, err)
	t.Cleanup(p.close)
	return p
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
