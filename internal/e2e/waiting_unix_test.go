//go:build unix

package e2e

import (
	"io"
	"os"
	"syscall"
	"testing"
	"time"
)

func TestKilledHolderFreesTheKeyAndTakesItsChild(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	check(t, syscall.Mkfifo(s.path("alive"), 0o600))
	// Its grandchild lives on, and must not keep the key.
	const text = `tally; [ -z "$HOLD" ] || { await go & exec sleep 600 >alive; }; echo result`
	process, holder := startHolder(s, text)
	alive, err := os.Open(s.path("alive"))
	check(t, err)
	defer func() { check(t, alive.Close()) }()
	waiters := startWaiters(s, 3, text)

	check(t, process.Kill())
	holder().exits(-int(syscall.SIGKILL))
	for _, wait := range waiters {
		wait().exits(0).prints("result\n")
	}
	s.runs(2)
	_ = alive.SetReadDeadline(time.Now().Add(patience))
	_, err = io.ReadAll(alive)
	check(t, err)
	s.write("go", "")
}

func TestWaiterCanBeKilled(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	_, holder := startHolder(s, heldCall)
	s.sh(`cachier run -v -c '` + heldCall + `' 2>log & until grep -q waiting log; do sleep 0.02; done; kill $!; wait $!`).exits(143)
	s.write("go", "")
	holder().ok()
	s.runs(1)
}

// Calls that share one silent pipe, as the jobs of a CI step do, still wait.
func TestCallsOnOneSilentPipeRunOnce(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	s.sh(`call() { cachier run -v -c '` + heldCall + `' <&3 2>>log; }
		await finished | {
			exec 3<&0; : >log
			HOLD=1 call &
			await "$TALLY"
			call &
			until grep -q waiting log || [ $(wc -l <"$TALLY") = 2 ]; do sleep 0.02; done
			touch go; wait; touch finished
		}`).prints("result\nresult\n")
	s.runs(1)
}
