package e2e

import (
	"io"
	"os"
	"strconv"
	"strings"
	"testing"
)

// heldCall runs until the file go appears if HOLD is set, and otherwise ends at once.
const heldCall = `tally; [ -z "$HOLD" ] || await go; echo result`

// startHolder starts a call with HOLD set, and returns once it has the key.
func startHolder(s *sandbox, text string) (process *os.Process, wait func() result) {
	s.t.Helper()
	cmd := s.command("cachier", "run", "-c", text)
	cmd.Env = append(cmd.Env, "HOLD=1")
	wait = s.start(cmd)
	s.eventually("the holder runs", func() bool { return s.runCount() > 0 })
	return cmd.Process, wait
}

// startWaiters starts n calls, and returns once each has said that it waits.
func startWaiters(s *sandbox, n int, text string) (waits []func() result) {
	s.t.Helper()
	logs := make([]string, n) // one each, since Wine loses one of two appends that meet
	for i := range logs {
		logs[i] = "waiter" + strconv.Itoa(i)
		log, err := os.Create(s.path(logs[i]))
		check(s.t, err)
		cmd := s.command("cachier", "run", "-v", "-c", text)
		cmd.Stderr = log
		waits = append(waits, s.start(cmd))
		check(s.t, log.Close())
	}
	for _, log := range logs {
		s.eventually("all are waiting", func() bool { return strings.Contains(s.read(log), "waiting") })
	}
	return waits
}

func TestManyWaitersRunTheCommandOnce(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	_, holder := startHolder(s, heldCall)
	waiters := startWaiters(s, 32, heldCall)
	s.write("go", "")
	for _, wait := range append(waiters, holder) {
		wait().exits(0).prints("result\n")
	}
	s.runs(1)
}

func TestWaitersRunSideBySideAfterAFailure(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	const text = `tally; [ -z "$HOLD" ] || { await go; exit 3; }; await together; echo result`
	_, holder := startHolder(s, text)
	waiters := startWaiters(s, 4, text)
	s.write("go", "")
	holder().exits(3)
	s.eventually("all the waiters run", func() bool { return s.runCount() == 5 })
	s.write("together", "")
	for _, wait := range waiters {
		wait().exits(0).prints("result\n")
	}
	s.runs(5)
}

func TestBlockedHolderFreesTheKey(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	const text = "tally seq 200000"
	unread, stdout, err := os.Pipe()
	check(t, err)
	cmd := s.command("cachier", "run", "-c", text)
	cmd.Stdout = stdout
	holder := s.start(cmd)
	check(t, stdout.Close())
	s.eventually("the holder runs", func() bool { return s.runCount() > 0 })

	want := s.cachier("run", "-c", text).ok().stdout
	got, err := io.ReadAll(unread)
	check(t, err)
	check(t, unread.Close())
	holder().ok()
	if string(got) != want || !strings.HasSuffix(want, "\n200000\n") {
		t.Errorf("the holder printed %d bytes and the waiter %d", len(got), len(want))
	}
	s.cachier("run", "-c", text).ok().prints(want)
	s.runs(2)
}

// Whoever feeds the waiter may be what the holder is waiting for.
func TestWaiterRunsWhenItsStdinSpeaks(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	_, holder := startHolder(s, heldCall)
	s.sh(`: >log; { until grep -q waiting log; do sleep 0.02; done; echo a; } | cachier run -v -c '` + heldCall + `' 2>log`).prints("result\n")
	s.runs(2)
	s.write("go", "")
	holder().ok()
}
