package e2e

import "testing"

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

func TestUnlockAndWaitTimeoutEndTheWait(t *testing.T) {
	t.Parallel()
	f := newFleet(t, fileURL(t.TempDir()))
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

func TestANestedCallDoesNotWaitForItsOwnLease(t *testing.T) {
	t.Parallel()
	f := newFleet(t, fileURL(t.TempDir()))
	f.join().sh(`cachier run --key k -- cachier run --key k -- tally echo hi`).ok().prints("hi\n")
	f.join().sh(`cachier run --key j -- env CACHIER_DIR=$STATE/other cachier run --key j -- tally echo hi`).ok().prints("hi\n")
	f.runs(2)
}
