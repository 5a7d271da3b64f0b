package engine

import (
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/units"
	"github.com/cachier-cli/cachier/lock"
)

func TestASlowWaiterLearnsThatARunFinished(t *testing.T) {
	for name, c := range map[string]struct {
		arrived        time.Duration // after the holder took the key
		finished, want bool
	}{
		"there before the successor": {arrived: -time.Minute, finished: true, want: true},
		"there after it":             {arrived: time.Minute, finished: true},
		"the first holder died":      {arrived: -time.Minute},
	} {
		locks := lock.Dir(t.TempDir())
		turnOf := func(pid int) *turn {
			call := defaultCall(nil)
			call.Caller.PID, call.Options.WaitTimeout = pid, units.Some(-time.Hour) // so it never blocks
			return &turn{call: call, locks: locks, report: strict{t}, since: time.Now().Add(c.arrived)}
		}
		quick, slow := turnOf(-1), turnOf(-2)
		if quick.outwaited = c.finished; !quick.take() || quick.held == nil {
			t.Fatalf("%s: the key was not taken", name)
		}
		if looksAgain := !slow.take(); looksAgain != c.want || slow.outwaited != c.want || !slow.take() {
			t.Errorf("%s: looks again %v, outwaited %v", name, looksAgain, slow.outwaited)
		}
		quick.held.Release()
	}
}
