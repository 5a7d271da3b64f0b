//go:build linux

// Torture makes many concurrent calls whose right answers it knows, while it
// kills them, prunes and damages their caches and fills their disk. It fails on
// a wrong byte, a hang, a lost file, or debris that gc leaves. Run it with make
// torture; docs/testing.md says more.
package main

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

type options struct {
	bin                   string
	seed                  uint64
	calls, kills, callers int
	limit                 time.Duration
	verbose               bool
}

// A trial is one run of the torture.
type trial struct {
	options
	root     string
	self     string // this program, which is also the command that the calls run
	disk     disk
	machines []machine
	score    scoreboard
}

func main() {
	if len(os.Args) == 3 && os.Args[1] == jobWord {
		os.Exit(runJob(os.Args[2]))
	}
	var o options
	flag.StringVar(&o.bin, "bin", ".build/bin", "the `directory` of the programs to test")
	flag.Uint64Var(&o.seed, "seed", 1, "picks the calls and the faults, though not how they interleave")
	flag.IntVar(&o.calls, "calls", 1000, "how many calls to make")
	flag.IntVar(&o.kills, "kills", 100, "how many of them to kill")
	flag.IntVar(&o.callers, "callers", 24, "how many to make at once")
	flag.DurationVar(&o.limit, "limit", 30*time.Minute, "fail rather than run for longer")
	flag.BoolVar(&o.verbose, "v", false, "count cachier's warnings by kind")
	flag.Parse()

	if code, ok := rerunWithOwnMounts(); ok {
		os.Exit(code)
	}
	if err := rig.Try(func() { torture(o) }); err != nil {
		fmt.Fprintf(os.Stderr, "torture: seed %d: %v\n", o.seed, err)
		os.Exit(1)
	}
}

func torture(o options) {
	t := &trial{options: o, root: rig.Must(os.MkdirTemp("", "torture")), self: rig.Must(os.Executable())}
	t.bin = rig.Must(filepath.Abs(t.bin))
	t.disk = mountDisk(filepath.Join(t.root, "disk"))
	t.machines = []machine{t.newMachine("a"), t.newMachine("b")}
	fmt.Printf("seed %d: %d calls, %d at once, in %s (kept on failure)\n", t.seed, t.calls, t.callers, t.root)

	began := time.Now()
	callers := t.storm()
	t.inspectAftermath(callers)
	t.score.print(t.verbose)
	t.requireCoverage()
	fmt.Printf("no wrong byte, no hang, no file lost, no debris (%.0f s)\n", time.Since(began).Seconds())

	t.disk.unmount()
	rig.Check(os.RemoveAll(t.root))
}

// storm makes all the calls, with faults going on beside them.
func (t *trial) storm() []*caller {
	limited, release := context.WithTimeoutCause(context.Background(), t.limit, fmt.Errorf("not done after %v", t.limit))
	defer release()
	ctx, fail := context.WithCancelCause(limited)
	defer fail(nil)
	start := func(group *sync.WaitGroup, work func()) {
		group.Go(func() {
			if err := rig.Try(work); err != nil {
				fail(err)
			}
		})
	}

	var calling, harming sync.WaitGroup
	pulse := make(chan struct{}, t.callers)
	callers := make([]*caller, t.callers)
	for i := range callers {
		c := t.newCaller(i)
		callers[i] = c
		start(&calling, func() {
			for n := i; n < t.calls && ctx.Err() == nil; n += t.callers {
				c.step()
				select {
				case pulse <- struct{}{}:
				default:
				}
			}
		})
	}
	for i := range 3 {
		start(&harming, func() { t.harm(t.random(-1-i), pulse) })
	}
	calling.Wait()
	close(pulse)
	harming.Wait()
	rig.Check(context.Cause(ctx))
	return callers
}

func (t *trial) random(stream int) *rand.Rand { return rand.New(rand.NewPCG(t.seed, uint64(stream))) }

// requireCoverage fails a trial that passed by doing too little.
func (t *trial) requireCoverage() {
	if hits := t.score.get(countHits); hits < t.calls/20 {
		rig.Failf("only %d of %d calls hit", hits, t.calls)
	}
	if hits := t.score.get(countRemoteHits); hits < t.calls/500 {
		rig.Failf("only %d of %d calls hit on the remote", hits, t.calls)
	}
	if hits, builds := t.score.get(countStepHits), t.score.get(countBuilds); hits < builds/25 {
		rig.Failf("only %d of %d calls with --steps hit", hits, builds)
	}
	if kills := t.score.get(countKills); kills < t.kills*9/10 {
		rig.Failf("only %d of %d kills landed", kills, t.kills)
	}
}
