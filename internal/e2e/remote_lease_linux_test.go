package e2e

import (
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/prereq"
	"github.com/cachier-cli/cachier/internal/remote/remotetest"
)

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

func TestCallsThatShareAReaderDoNotDeadlockOnALease(t *testing.T) {
	t.Parallel()
	prereq.Program(t, "bash")
	f := newFleet(t, "file://"+t.TempDir())
	f.join().run("bash", "-c", `cmp <(cachier run seq 500000) <(cachier run seq 500000)`).ok()
}
