//go:build linux && (amd64 || arm64)

package tracer

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/prereq"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/record"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func enterTree(t *testing.T) Options {
	dir := fsys.Real(t.TempDir())
	t.Chdir(dir)
	must(t, os.Mkdir("d", 0o755), os.Symlink("d", "l"))
	for _, name := range []string{"a", "b", "d/a"} {
		must(t, os.WriteFile(name, []byte(name+"\n"), 0o644))
	}
	return Options{View: trace.View{Dir: dir, Places: places.Places{Root: dir}}}
}

// run traces a command that must succeed.
func run(t *testing.T, o Options, args ...string) Result {
	t.Helper()
	result, err := Run(proc.Command{Path: args[0], Args: args}, o)
	if must(t, err); result.Exit.Code != 0 {
		t.Fatalf("%q: %+v", args, result)
	}
	return result
}

// discarded is a result that keeps nothing.
type discarded struct{}

func (discarded) PutFile(string) (entry.Blob, error)                       { return entry.Blob{}, nil }
func (discarded) Search([]string, []entry.File) (map[string]string, error) { return nil, nil }

func complete(t *testing.T, o Options, result Result) *trace.Set {
	t.Helper()
	if result.Refusal != nil {
		t.Fatal(result.Refusal)
	}
	set, err := result.Seen.Finish(&trace.Tree{View: o.View}, record.Run{Getenv: proc.Env{}.Get}, discarded{})
	must(t, err)
	return set.Set
}

// describe lists what a set says of the working directory.
func describe(set *trace.Set) string {
	var inputs, outputs []string
	for _, in := range set.Inputs {
		switch {
		case path.IsAbs(in.Path) || in.Path == ".":
			continue
		case in.Kind == trace.Absent:
			in.Path += ":absent"
		case in.Facets.Has(trace.FacetContent):
			in.Path += ":read"
		case in.Facets.Has(trace.FacetListing):
			in.Path += ":listed"
		case in.Facets.Has(trace.FacetTimes):
			in.Path += ":times"
		}
		inputs = append(inputs, in.Path)
	}
	for _, out := range set.Outputs {
		outputs = append(outputs, ">"+out.Path)
	}
	slices.Sort(outputs)
	return strings.Join(append(inputs, outputs...), " ")
}

func refused(t *testing.T, result Result, reason string) {
	t.Helper()
	if result.Refusal == nil || !strings.Contains(result.Refusal.Reason, reason) {
		t.Fatalf("refusal %v, want one with %q", result.Refusal, reason)
	}
}

func TestSystemCalls(t *testing.T) {
	program, err := os.Executable()
	must(t, err)
	if checkActs(t, program, acts()); Nested() {
		t.Error("the test itself seems to be traced")
	}
}

func checkActs(t *testing.T, program string, all map[string]act) {
	for name, a := range all {
		t.Run(name, func(t *testing.T) {
			o := enterTree(t)
			t.Setenv(actVariable, name)
			if result := run(t, o, program); a.refusal != "" {
				refused(t, result, a.refusal)
			} else if got := describe(complete(t, o, result)); got != a.want {
				t.Errorf("got %q, want %q", got, a.want)
			}
		})
	}
}

func TestInterpretersAndLoaderAreInputs(t *testing.T) {
	o := enterTree(t)
	must(t, os.WriteFile("inner", []byte("#!/bin/true\n"), 0o755), os.WriteFile("outer", []byte("#! ./inner -x\n"), 0o755))
	set := complete(t, o, run(t, o, "./outer"))
	if got := describe(set); got != "inner:read outer:read" {
		t.Errorf("got %q", got)
	}
	for _, file := range []string{"/bin/true", interpreterOf("/bin/true")} {
		if !slices.ContainsFunc(set.Inputs, func(in trace.Input) bool {
			return in.Path == fsys.Real(file) && in.Facets.Has(trace.FacetContent)
		}) {
			t.Errorf("%q is no input", file)
		}
	}
}

func TestFailureToStart(t *testing.T) {
	o := enterTree(t)
	must(t, os.WriteFile("script", []byte("#!/nowhere\n"), 0o755))
	_, err := Run(proc.Command{Path: "./script", Args: []string{"script"}}, o)
	if start, ok := errors.AsType[*proc.StartError](err); !ok || start.Code != 127 || !strings.Contains(err.Error(), "interpreter") {
		t.Errorf("got %v", err)
	}
}

func TestSocketOutside(t *testing.T) {
	prereq.Program(t, "/bin/bash")
	o := enterTree(t)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer l.Close()
	dial := []string{"/bin/bash", "-c", ": >/dev/tcp/" + strings.Replace(l.Addr().String(), ":", "/", 1)}
	refused(t, run(t, o, dial...), l.Addr().String())
	o.AllowSockets = true
	complete(t, o, run(t, o, dial...))
}

func TestInheritedFile(t *testing.T) {
	prereq.Program(t, "/bin/bash")
	o := enterTree(t)
	fd, err := unix.Open("a", unix.O_WRONLY|unix.O_APPEND, 0)
	must(t, err, unix.Dup3(fd, 99, 0))
	defer closeAll(fd, 99)
	complete(t, o, run(t, o, "/bin/bash", "-c", ":"))
	refused(t, run(t, o, "/bin/bash", "-c", "echo >&99"), "inherited")
	refused(t, run(t, o, "/bin/bash", "-c", ": </dev/fd/99"), "inherited")
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until " + what)
		}
	}
}

func TestDaemonKeepsWorking(t *testing.T) {
	o := enterTree(t)
	refused(t, run(t, o, "/bin/sh", "-c", "cp /proc/self/status status; (while [ -e a ]; do sleep 0.05; done; cp b done) >/dev/null 2>&1 &"), "left a process running")
	status, err := os.ReadFile("status")
	must(t, err)
	var tracer int
	_, rest, _ := strings.Cut(string(status), "TracerPid:")
	must(t, second(fmt.Sscan(rest, &tracer)))
	if ours, _ := unix.Getsid(0); ours > 1 && unix.Kill(-ours, 0) == nil { // the leader's group is still there
		await(t, "the tracer detaches", func() bool { session, _ := unix.Getsid(tracer); return session == tracer })
	}
	must(t, os.Remove("a"))
	await(t, "the daemon writes", func() bool { text, _ := os.ReadFile("done"); return string(text) == "b\n" })
}

// The child can see its parent stopped only if the tracer leaves it so.
func TestStopAndContinue(t *testing.T) {
	o := enterTree(t)
	run(t, o, "/bin/sh", "-c", `
		(sleep 0.2; until grep -qi '^State:.t' /proc/$$/status; do sleep 0.05; done; : >resumed; kill -CONT $$) &
		kill -STOP $$; test -e resumed && wait`)
}

func TestAttachingTracer(t *testing.T) {
	strace := prereq.Program(t, "strace")
	result := run(t, enterTree(t), strace, "-f", "-o", "calls", "sh", "-c", "cp a c")
	refused(t, result, "tracer of its own")
	if calls, _ := os.ReadFile("calls"); !result.Refusal.Disturbed || !bytes.Contains(calls, []byte(`"c", O_WRONLY`)) {
		t.Errorf("%+v, and strace saw:\n%s", result.Refusal, calls)
	}
}

func TestSetuid(t *testing.T) {
	if os.Geteuid() != 0 {
		prereq.Missing(t, "needs root, for a second user")
	}
	o := enterTree(t)
	must(t, exec.Command("cp", "/bin/true", "other").Run(), os.Chown("other", 1, 1), unix.Chmod("other", 0o4755))
	result := run(t, o, "/bin/sh", "-c", "./other")
	if refused(t, result, "setuid"); !result.Refusal.Disturbed {
		t.Error("it must be run untraced next time")
	}
}

func FuzzInterpreter(f *testing.F) {
	program, _ := os.ReadFile("/bin/true")
	f.Add(program[:min(len(program), 1024)])
	f.Add([]byte("#! /bin/sh -e\n"))
	f.Fuzz(func(t *testing.T, p []byte) {
		if name := interpreter(bytes.NewReader(p)); !bytes.Contains(p, []byte(name)) || strings.Contains(name, "\x00") {
			t.Errorf("made up %q", name)
		}
	})
}
