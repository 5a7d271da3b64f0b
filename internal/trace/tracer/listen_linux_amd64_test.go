package tracer

import (
	"os"
	"os/exec"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/prereq"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/steps/choice"
)

// asLinker installs a copy of a program under a name that gets it a listener.
func asLinker(t *testing.T, program string) string {
	if !isLinux(6, 6) {
		t.Skip("this kernel's listeners are not used")
	}
	bin := fsys.Real(t.TempDir()) + "/bin"
	must(t, os.Mkdir(bin, 0o755), exec.Command("cp", program, bin+"/ld").Run())
	return bin + "/ld"
}

// oneMoreFilter is a script that succeeds if its shell has more filters than the process of the id in $0.
const oneMoreFilter = `count() { while read name n; do [ $name = Seccomp_filters: ] && return $n; done </proc/$1/status; }
count $0; before=$?; count $$; [ $? -gt $before ]`

func TestOnlyAnInstalledLinkerGetsAListener(t *testing.T) {
	ld, o := asLinker(t, "/bin/sh"), enterTree(t)
	must(t, exec.Command("cp", ld, "ld").Run())
	complete(t, o, run(t, o, "/bin/sh", "-c", `$0 -c "$1" $$ && ! ./ld -c "$1" $$ && ! sh -c "$1" $$`, ld, oneMoreFilter))
}

func TestAListenerSeesWhatPtraceDoes(t *testing.T) {
	program, err := os.Executable()
	must(t, err)
	all := acts()
	delete(all, "a tracer")
	checkActs(t, asLinker(t, program), all)
}

func TestAListenerSeesTheOlderCalls(t *testing.T) {
	ld, o := asLinker(t, "/bin/sh"), enterTree(t)
	got := describe(complete(t, o, run(t, o, ld, "-c", "readlink l n >/dev/null; test -e m; read x <d/a")))
	if want := "d d/a:read l m:absent n:absent"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

// A shell's handlers don't ask for calls to be restarted.
func TestASignalFailsNoLook(t *testing.T) {
	const script = `
		trap : USR1
		(while kill -USR1 $$ && [ ! -e done ]; do :; done) &
		i=0 failed=0
		while [ $((i += 1)) -lt 5000 ]; do [ -e a ] || failed=1; done
		: >done; until wait; do :; done; exit $failed`
	ld := asLinker(t, "/bin/sh")
	run(t, enterTree(t), ld, "-c", script)
	run(t, enterTree(t), ld, "-c", `sh -c "$0"`, script)
}

func TestASignalStillEndsTheOpeningOfAFIFO(t *testing.T) {
	const script = `
import os, signal, sys
signal.signal(signal.SIGALRM, lambda *_: os._exit(0)) # an orderly exit would meet the next alarm with no handler
signal.setitimer(signal.ITIMER_REAL, 0.1, 0.1)
os.open("p", os.O_RDONLY)
sys.exit(1)`
	ld, python, o := asLinker(t, "/bin/sh"), prereq.Program(t, "python3"), enterTree(t)
	must(t, unix.Mkfifo("p", 0o600))
	run(t, o, ld, "-c", `timeout -s KILL 60 "$0" -c "$1"`, python, script)
}

// underFilter runs do on a thread whose processes inherit a filter.
func underFilter(t *testing.T, program []instruction, do func(*testing.T)) {
	t.Run("filtered", func(t *testing.T) {
		runtime.LockOSThread() // never undone, so the thread ends with the subtest
		must(t, install(append([]instruction{load(offsetNumber)}, program...)))
		do(t)
	})
}

func TestWhereDescriptorsCannotBeTaken(t *testing.T) {
	ld := asLinker(t, "/bin/sh")
	underFilter(t, actOn(each(nil, unix.SYS_PIDFD_GETFD), unix.SECCOMP_RET_ERRNO|uint32(unix.EPERM)), func(t *testing.T) {
		o := enterTree(t)
		complete(t, o, run(t, o, "/bin/sh", "-c", `$0 -c "$1" $$`, ld, oneMoreFilter))

		built, err := RunBuild(proc.Command{Path: "/bin/sh", Args: []string{"sh", "-c", "$0 -c 'echo ran' >out", ld}}, choice.Rules{}, func(s *Step) {
			_, _ = s.Streams.Out.WriteString("replayed")
			s.Exit(proc.Exit{Code: 7})
		})
		out, also := os.ReadFile("out")
		if must(t, err, also); built.Exit.Code != 7 || string(out) != "replayed" {
			t.Errorf("%+v, and the step's output is %q", built, out)
		}
	})
}

// Some containers have a listener of their own, and there can be no second.
func TestWhereAListenerIsRefused(t *testing.T) {
	ld := asLinker(t, "/bin/sh")
	busy := []call{{number: unix.SYS_SECCOMP, only: argHas(1, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER)}}
	underFilter(t, actOn(busy, unix.SECCOMP_RET_ERRNO|uint32(unix.EBUSY)), func(t *testing.T) {
		o := enterTree(t)
		if got := describe(complete(t, o, run(t, o, ld, "-c", "read x <a"))); got != "a:read" {
			t.Errorf("got %q", got)
		}
	})
}

// Left alive, the program would find that none of its files can be opened.
func TestAProgramWhoseListenerIsLostIsKilled(t *testing.T) {
	ld := asLinker(t, "/bin/sh")
	onlyTheTrial := []call{{number: unix.SYS_PIDFD_GETFD, only: argIsNot(1, uint32(unix.Stderr))}, {number: unix.SYS_BIND}}
	underFilter(t, actOn(onlyTheTrial, unix.SECCOMP_RET_ERRNO|uint32(unix.EPERM)), func(t *testing.T) {
		refused(t, run(t, enterTree(t), "/bin/sh", "-c", `exec 2>/dev/null; $0 -c :; [ $? = 137 ]`, ld), "could not fetch its listener")
	})
}
