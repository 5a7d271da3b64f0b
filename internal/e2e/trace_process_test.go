//go:build linux

package e2e

import (
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/cachier-cli/cachier/internal/prereq"
)

func TestTraceSocket(t *testing.T) {
	t.Parallel()
	prereq.Program(t, "bash")
	s := newSandbox(t)
	server, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer server.Close()
	go func() {
		for n := 1; ; n++ {
			conn, err := server.Accept()
			if err != nil {
				return
			}
			fmt.Fprint(conn, n)
			conn.Close()
		}
	}()
	fetch := func(flags ...string) result {
		command := []string{"--", "bash", "-c", "cat </dev/tcp/" + strings.Replace(server.Addr().String(), ":", "/", 1)}
		return s.cachier(append(append([]string{"run", "--trace"}, flags...), command...)...).exits(0)
	}
	fetch().prints("1").warns(1)
	// A default for every call doesn't vouch for this one.
	s.setenv("CACHIER_STALE_AFTER", "1h")
	fetch().prints("2").warns(1)
	if log := s.cachier("log", "--json").stdout; !strings.Contains(log, "socket: "+server.Addr().String()) {
		t.Errorf("the log has no reason:\n%s", log)
	}
	fetch("--stale-after", "1h").prints("3").warns(0)
	fetch("--stale-after", "1h").prints("3").warns(0)
}

func traceProcessState(pid int) string {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	_, state, _ := strings.Cut(string(stat), ") ")
	return strings.ToUpper(state[:min(1, len(state))])
}

var waitingCall = []string{
	"run", "--trace", "-x", "pid*", "-x", "go", "-c", "echo $$ >pid~; mv pid~ pid; until [ -e go ]; do :; done; echo done",
}

// startTraced starts a job that waits for the file go, and returns its shell's id.
func startTraced(s *sandbox) (job, shell int, wait func() result) {
	cmd := s.command("cachier", waitingCall...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	wait = s.start(cmd)
	s.await("pid")
	shell, err := strconv.Atoi(strings.TrimSpace(s.read("pid")))
	check(s.t, err)
	return cmd.Process.Pid, shell, wait
}

func TestTraceSuspendAndResume(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	job, shell, wait := startTraced(s)
	check(t, syscall.Kill(-job, syscall.SIGTSTP))
	s.eventually("the job stops", func() bool { return traceProcessState(job) == "T" && traceProcessState(shell) == "T" })
	s.write("go", "")
	check(t, syscall.Kill(-job, syscall.SIGCONT))
	wait().ok().prints("done\n")
	check(t, os.Remove(s.path("go")))
	s.cachier(waitingCall...).ok().prints("done\n") // only a hit can return
}

func TestTracedCommandDiesWithCachier(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	job, shell, wait := startTraced(s)
	check(t, syscall.Kill(job, syscall.SIGKILL))
	wait().exits(-int(syscall.SIGKILL))
	s.eventually("the command dies", func() bool { return traceProcessState(shell) == "" || traceProcessState(shell) == "Z" })
}
