//go:build unix

package main

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

const waiters = 32

func waiterRows() []row {
	return []row{
		{name: "waiters", about: "32 waiters, from their release to the last one's exit", must: 1.5, aim: 1, rounds: 9, setUp: releaseWaiters},
	}
}

func releaseWaiters(b *bench) contest {
	rig.Check(syscall.Mkfifo(b.path("gate"), 0o600))
	hit := b.tinyCall().primed()
	runs := 1

	ours := func() sample {
		// Until we close this end, the one call that runs waits in cat.
		gate := rig.Must(os.OpenFile(b.path("gate"), os.O_RDWR, 0))
		runs++
		call := b.cachier("run", "--scope", fmt.Sprint(runs), "sh", "-c", "exec <gate; "+tally+"cat; echo hello")
		wait := startLanes(call, waiters+1, 1)
		for deadline := time.Now().Add(time.Minute); rig.Lines(b.path("tally")) < runs && time.Now().Before(deadline); {
			time.Sleep(10 * time.Millisecond)
		}
		time.Sleep(time.Second) // for the others to reach the lock
		b.wantRuns(runs)
		began := time.Now()
		rig.Check(gate.Close())
		peak := wait()
		return sample{time.Since(began), peak}
	}
	baseline := func() sample {
		began := time.Now()
		peak := startLanes(hit, 2, waiters/2)()
		return sample{time.Since(began), peak}
	}
	return contest{
		ours:     side{run: ours},
		baseline: side{label: "32 hits, two at a time", run: baseline},
		verify:   func(int) { b.wantRuns(runs) },
	}
}

// startLanes runs p so many times in each of several lanes at once.
func startLanes(p process, lanes, each int) (wait func() (peak int64)) {
	var running sync.WaitGroup
	samples, errs := make([]sample, lanes*each), make([]error, lanes*each)
	for lane := range lanes {
		running.Go(func() {
			for i := lane * each; i < (lane+1)*each; i++ {
				samples[i], errs[i] = tryTimed(p.command())
			}
		})
	}
	return func() int64 {
		running.Wait()
		rig.Check(errors.Join(errs...))
		return summarize(samples).peak
	}
}
