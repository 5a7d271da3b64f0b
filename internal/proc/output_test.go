//go:build unix

package proc

import (
	"io"
	"os"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/prereq"
)

func TestOutputIsExactAndRecorded(t *testing.T) {
	t.Parallel()
	r := newTrial(t, `wrap run sh -c 'printf "a\000\377\r\n"; printf err >&2; printf z'`).prints("a\x00\xff\r\nz")
	seen := r.report()
	equal(t, "stderr", r.stderr.String(), "err")
	equal(t, "recorded stdout", string(seen.Stdout), "a\x00\xff\r\nz")
	equal(t, "recorded stderr", string(seen.Stderr), "err")
	equal(t, "result", seen.Result, Result{Duration: seen.Duration, Waited: seen.Waited})
}

func TestOutputIsLive(t *testing.T) {
	t.Parallel()
	newTrial(t, `wrap run sh -c 'echo first; await seen; echo second' | { read a; touch seen; cat; }`).prints("second\n")
}

func TestEarlyReader(t *testing.T) {
	t.Parallel()
	r := newTrial(t, `wrap run yes | head -1`).prints("y\n")
	equal(t, "stderr", r.stderr.String(), "")
	equal(t, "exit", r.report().Exit, KilledBy(syscall.SIGPIPE))
	equal(t, "cut short", r.report().CutShort, true)
}

func TestReplayToEarlyReader(t *testing.T) {
	t.Parallel()
	r := newTrial(t, `{ wrap replay; echo $? >code; } | head -c1`).prints("x")
	equal(t, "stderr", r.stderr.String(), "")
	equal(t, "code", r.number("code"), 128+int(syscall.SIGPIPE))
}

func TestNonBlockingStdout(t *testing.T) {
	t.Parallel()
	for _, script := range []string{`exec wrap run head -c 1048576 /dev/zero`, `exec wrap replay`} {
		p := testPipe(t)
		check(t, unix.SetNonblock(int(p.w.Fd()), true))
		r := newTrial(t, script)
		r.Stdout = p.w
		r.start()
		eventually(t, "the pipe is full", func() bool { return pollNow(int(p.w.Fd()), unix.POLLOUT) == 0 })
		check(t, p.w.Close())
		n, err := io.Copy(io.Discard, p.r)
		check(t, err)
		equal(t, "bytes", n, 1<<20)
		r.ends(Exit{})
	}
}

// The command has ended long before the reader starts, and nothing survives it.
func TestStalledReader(t *testing.T) {
	t.Parallel()
	r := newTrial(t, `wrap run head -c 100000 /dev/zero | { await blocked; wc -c | tr -d ' '; }`).prints("100000\n")
	seen := r.report()
	equal(t, "result", seen.Result, Result{Duration: seen.Duration, Waited: seen.Waited})
	equal(t, "it waited", seen.Waited > 0, true)
}

func TestSurvivorKeepsWriting(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"run", "pty"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			r := newTrial(t, `wrap `+mode+` sh -c '(await go; echo late; echo later) & echo early'; touch go`)
			equal(t, "survivor", r.prints("early\nlate\nlater\n").report().Survivor, true)
		})
	}
}

func TestChattySurvivorLetsUsReturn(t *testing.T) {
	t.Parallel()
	r := newTrial(t, `wrap run sh -c 'yes & echo $! >pid' >/dev/null; kill $(cat pid)`).ends(Exit{})
	equal(t, "survivor", r.report().Survivor, true)
}

func TestRelayHoldsOnlyTheSurvivorsStream(t *testing.T) {
	t.Parallel()
	r := newTrial(t, `x=$(wrap run sh -c '(await go && echo late >&2) >/dev/null & echo early'); touch go; echo $x`)
	equal(t, "stderr", r.prints("early\n").stderr.String(), "late\n")
}

func TestTerminalMergesStreamsAndAddsNothing(t *testing.T) {
	t.Parallel()
	r := newTrial(t, `wrap pty sh -c 'test -t 1 && test -t 2 && echo a; printf "b\r\n\t" >&2; stty size <&2'`)
	want := "a\nb\r\n\t24 80\n"
	equal(t, "recorded", string(r.prints(want).report().Stdout), want)
}

func TestTerminalLosesNothing(t *testing.T) {
	t.Parallel()
	newTrial(t, `wrap pty head -c 300000 /dev/zero`).prints(strings.Repeat("\x00", 300000))
}

func TestFullStdout(t *testing.T) {
	t.Parallel()
	if _, err := os.Stat("/dev/full"); err != nil {
		prereq.Missing(t, "%v", err)
	}
	for _, command := range []string{"echo a", "yes"} {
		seen := newTrial(t, `wrap run `+command+` >/dev/full`).ends(Exit{Code: 1}).report()
		equal(t, "error", seen.WriteErr, "write stdout: no space left on device")
		equal(t, "cut short", seen.CutShort, true)
	}
	newTrial(t, `wrap replay >/dev/full`).ends(Exit{Code: 1})
	newTrial(t, `wrap run sh -c 'echo a >&2; echo b' 2>/dev/full`).prints("b\n")
}
