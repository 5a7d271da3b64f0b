package e2e

import (
	"os"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestKilledHolderFreesTheKeyAndTakesItsChild(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	const text = `tally; [ -z "$HOLD" ] || { echo $$ >new; mv new pid; sleep 600; }; echo result`
	process, holder := startHolder(s, text)
	s.await("pid")
	pid, err := strconv.Atoi(strings.TrimSpace(s.read("pid")))
	check(t, err)
	child, err := os.FindProcess(pid)
	check(t, err)
	waiters := startWaiters(s, 3, text)

	check(t, process.Kill())
	holder().exits(1)
	for _, wait := range waiters {
		wait().exits(0).prints("result\n")
	}
	s.runs(2)
	late := time.AfterFunc(patience, func() { _ = child.Kill() })
	_, err = child.Wait()
	check(t, err)
	if !late.Stop() {
		t.Error("the command outlived cachier")
	}
}
