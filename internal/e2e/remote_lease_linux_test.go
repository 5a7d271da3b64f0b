package e2e

import (
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/remote/remotetest"
)

// heldCall starts a machine on a call that ends only when the file "go" appears in the fleet's directory.
func (f *fleet) heldCall(flags ...string) (pid int, wait func() result) {
	s := f.join()
	cmd := s.command("cachier", shared(append(flags, "--", "tally", "sh", "-c", "await "+f.path("go")+"; echo result")...)...)
	wait = s.start(cmd)
	return cmd.Process.Pid, wait
}

func (f *fleet) awaitRuns(n int) {
	f.t.Helper()
	f.eventually("the command runs", func() bool { return f.runCount() >= n })
}

func TestALeaseLastsWhileItsHolderLivesAndNoLonger(t *testing.T) {
	t.Parallel()
	f := newFleet(t, remotetest.Redis(t).URL)
	holder, killed := f.heldCall()
	f.awaitRuns(1)
	var waits []func() result
	for range 7 {
		_, wait := f.heldCall()
		waits = append(waits, wait)
	}
	time.Sleep(12 * time.Second) // longer than a lease that isn't renewed
	f.runs(1)

	check(t, syscall.Kill(holder, syscall.SIGKILL))
	death := time.Now()
	f.awaitRuns(2)
	if waited := time.Since(death); waited > 15*time.Second {
		t.Errorf("the others waited %v", waited)
	}
	f.write("go", "")
	killed()
	for _, wait := range waits {
		wait().ok().prints("result\n")
	}
	f.runs(2)
}

func TestUnlockAndWaitTimeoutEndTheWait(t *testing.T) {
	t.Parallel()
	f := newFleet(t, "file://"+t.TempDir())
	_, holder := f.heldCall()
	f.awaitRuns(1)
	_, impatient := f.heldCall("--wait-timeout", "200ms")
	f.awaitRuns(2)
	_, waiter := f.heldCall()
	f.join().cachier("unlock", "--all").exits(0)
	f.awaitRuns(3)
	f.write("go", "")
	for _, wait := range []func() result{holder, impatient, waiter} {
		wait().ok().prints("result\n")
	}
}

func TestAnInterruptedHolderReleasesItsLease(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	f := newFleet(t, "file://"+dir)
	holder, wait := f.heldCall()
	f.awaitRuns(1)
	lease := shelved(t, dir, "lease")[0]
	check(t, syscall.Kill(holder, syscall.SIGTERM))
	f.eventually("the lease is dated as lapsed", func() bool {
		line, _ := os.ReadFile(lease)
		return strings.Contains(string(line), " 0 process ")
	})
	f.write("go", "") // for what is left of the command
	wait().exits(-int(syscall.SIGTERM))
}

func TestANestedCallDoesNotWaitForItsOwnLease(t *testing.T) {
	t.Parallel()
	f := newFleet(t, "file://"+t.TempDir())
	f.join().sh(`cachier run --key k -- cachier run --key k -- tally echo hi`).ok().prints("hi\n")
	f.join().sh(`cachier run --key j -- env CACHIER_DIR=$STATE/other cachier run --key j -- tally echo hi`).ok().prints("hi\n")
	f.runs(2)
}

func TestCallsThatShareAReaderDoNotDeadlockOnALease(t *testing.T) {
	t.Parallel()
	f := newFleet(t, "file://"+t.TempDir())
	f.join().run("bash", "-c", `cmp <(cachier run seq 500000) <(cachier run seq 500000)`).ok()
}
