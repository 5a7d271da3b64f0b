//go:build linux

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/cachier-cli/cachier/internal/prereq"
)

// stepsSandbox has ./stage, a shell under a name that makes it a step.
func stepsSandbox(t *testing.T) *sandbox {
	t.Parallel()
	s := newSandbox(t)
	check(t, os.Symlink("/bin/sh", s.path("stage")))
	return s
}

func (s *sandbox) build(args ...string) *exec.Cmd {
	return s.command("cachier", append([]string{"run", "--steps", "--repeatable", "stage", "--repeatable", "taker", "-x", s.tallyFile(), "-x", "go"}, args...)...)
}

const spawner = `
#include <pthread.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>
extern char **environ;
static char *stage[] = {"./stage", "-c", "tally echo $0", 0, 0};
static void *become(void *name) { stage[3] = name; execv(stage[0], stage); return 0; }
int main(void) {
	pid_t pid;
	pthread_t thread;
	stage[3] = "posix_spawn";
	posix_spawn(&pid, stage[0], 0, 0, stage, environ);
	wait(0);
	if (!vfork()) become("vfork");
	wait(0);
	pthread_create(&thread, 0, become, "thread");
	pause();
}`

func TestStepsHoweverTheyAreStarted(t *testing.T) {
	prereq.CCompiler(t, "gcc", "-static", "-pthread")
	s := stepsSandbox(t)
	s.write("spawner.c", spawner)
	s.sh("gcc -static -pthread spawner.c -o spawner").ok()
	for range 2 {
		s.start(s.build("--", "./spawner"))().ok().prints("posix_spawn\nvfork\nthread\n")
		s.runs(3)
	}
	// The same program as one step, static and with a thread that execs.
	for range 2 {
		s.start(s.build("--repeatable", "spawner", "-c", "./spawner; echo end"))().ok().prints("posix_spawn\nvfork\nthread\nend\n")
		s.runs(6)
	}
	// An unknown program that starts steps in those ways is taken for a driver, in its first build too.
	s.cachier("clear", "--all").ok()
	for range 2 {
		s.start(s.build("-c", "./spawner; echo end"))().ok().prints("posix_spawn\nvfork\nthread\nend\n")
		s.runs(9)
	}
}

func TestDriversAreUnderNoFilter(t *testing.T) {
	s := stepsSandbox(t)
	const count = "grep Seccomp: /proc/self/status"
	bare := s.sh(count).stdout
	s.start(s.build("-c", "sh -c '"+count+"'"))().ok().prints(bare)
}

func TestAKilledCachierLeavesNoDriverWithHalfAnOutput(t *testing.T) {
	s := stepsSandbox(t)
	cmd := s.build("-c", `(./stage -c 'trap "" PIPE; tally echo one; await go; echo two; :' >part 2>&1 && mv part whole) || :`)
	wait := s.start(cmd)
	s.eventually("the step runs", func() bool { return s.runCount() == 1 })
	check(t, cmd.Process.Kill())
	s.eventually("cachier is dead", func() bool { return traceProcessState(cmd.Process.Pid) == "Z" })
	s.write("go", "")
	wait().exits(-int(syscall.SIGKILL)) // the subshell holds stdout, so this waits for it too
	if exists(s.path("whole")) {
		t.Errorf("the build went on with %q", s.read("whole"))
	}
}

// The kill must often land between the tracer's sight of a stop and its taking it.
func TestAStepKilledAtAStopIsNotStored(t *testing.T) {
	const rounds = 150
	s := stepsSandbox(t)
	script := fmt.Sprintf(`for i in $(seq %d); do ./stage -c 'until [ -e never ]; do :; done' $i & sleep 0.02; kill -9 $!; wait $!; echo $?; done 2>/dev/null`, rounds)
	s.start(s.build("-c", script))().ok().prints(strings.Repeat("137\n", rounds))
	s.cachier("ls", "--json").ok().prints("[]\n")
}

const signalTaker = `
#include <signal.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <unistd.h>
int main(int argc, char **argv) {
	sigset_t set;
	struct signalfd_siginfo info;
	sigemptyset(&set);
	sigaddset(&set, SIGTERM);
	sigprocmask(SIG_BLOCK, &set, 0);
	if (system("tally touch ready")) return 1;
	if (argv[1][0] == 'w') return sigwaitinfo(&set, 0) < 0;
	return read(signalfd(-1, &set, 0), &info, sizeof info) < 0;
}`

func TestAStepThatTakesASignalUnseenIsNotStored(t *testing.T) {
	prereq.CCompiler(t, "gcc")
	s := stepsSandbox(t)
	s.write("taker.c", signalTaker)
	s.sh("gcc taker.c -o taker").ok()
	for _, how := range []string{"wait", "descriptor"} {
		s.start(s.build("-x", "ready", "-c", "./taker "+how+" & await ready; rm ready; kill $!; wait $!"))().ok()
	}
	s.runs(2)
	if log := s.cachier("log").ok().stdout; strings.Count(log, "could hide an interruption") != 2 {
		t.Errorf("the log lacks the reason:\n%s", log)
	}
	s.cachier("ls", "--json").ok().prints("[]\n")
}

func TestASuspendedBuildGoesOn(t *testing.T) {
	s := stepsSandbox(t)
	args := []string{"-c", `./stage -c 'tally; until [ -e go ]; do :; done; echo done'; echo end`}
	cmd := s.build(args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	wait := s.start(cmd)
	s.eventually("the step runs", func() bool { return s.runCount() == 1 })
	check(t, syscall.Kill(-cmd.Process.Pid, syscall.SIGTSTP))
	s.eventually("the job stops", func() bool { return traceProcessState(cmd.Process.Pid) == "T" })
	s.write("go", "")
	check(t, syscall.Kill(-cmd.Process.Pid, syscall.SIGCONT))
	wait().ok().prints("done\nend\n")
	s.start(s.build(args...))().ok().prints("done\nend\n")
	s.runs(1)
}

func TestMemoryIsFlatInAStepsOutput(t *testing.T) {
	const size, limit = 192 << 20, 64 << 20
	s := stepsSandbox(t)
	for range 2 {
		cmd := s.build("-c", fmt.Sprintf(`./stage -c 'tally head -c %d /dev/zero' | wc -c; grep VmHWM /proc/$PPID/status`, size))
		var bytes, kilobytes int
		_, err := fmt.Sscanf(s.start(cmd)().ok().stdout, "%d\nVmHWM: %d", &bytes, &kilobytes)
		if check(t, err); bytes != size || kilobytes<<10 > limit {
			t.Errorf("%d bytes arrived, and peak memory is %d KiB", bytes, kilobytes)
		}
	}
	s.runs(1)
}
