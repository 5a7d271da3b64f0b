package e2e

import (
	"strconv"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/remote/remotetest"
)

func TestARemoteThatIsBackInTimeGetsTheUpload(t *testing.T) {
	t.Parallel()
	addr := remotetest.FreeAddr()
	f := newFleet(t, "redis://:"+remotetest.Password+"@"+addr)
	began := time.Now()
	_, wait := f.heldCall()
	f.awaitRuns(1)
	remotetest.RedisWith(t, addr)
	time.Sleep(time.Since(began)) // longer than the failure took
	f.write("go", "")
	wait().exits(0).warns(1)
	_, wait = f.heldCall()
	wait().ok().prints("result\n")
	f.runs(1)
}

func TestTracedCallsTakeFewRoundTrips(t *testing.T) {
	t.Parallel()
	mock := remotetest.NewMock(t)
	f := newFleet(t, mock.URL)
	s := f.join()
	call := func(version int) {
		s.write("in", strconv.Itoa(version))
		s.sh(`rm -rf out "$CACHIER_DIR"`).ok()
		s.cachier("run", "--trace", "-x", f.tallyFile(), "--", "tally", "cp", "in", "out").ok()
	}
	for version := range 16 {
		call(version)
	}
	const delay = 300 * time.Millisecond
	if _, n := mock.Count(delay, func() { call(0) }); n > 4 {
		t.Errorf("a hit of the oldest entry took %d", n)
	}
	f.runs(16)
	if _, n := mock.Count(delay, func() { call(16) }); n > 9 {
		t.Errorf("a miss took %d", n)
	}
	f.runs(17)
}
