// Eviction replays one seeded workload under each eviction policy, through
// the real cachier, and prints what each policy saved. Run it with make
// bench-eviction.
package main

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

// A job takes cost to print size bytes.
type job struct {
	id   int
	size int
	cost time.Duration
}

// workload draws calls from 150 jobs whose sizes and costs are unrelated. A few
// are popular and most are rare, and twice the popular ones give way to others,
// as when work moves to another branch.
func workload(seed uint64, calls int) []job {
	rng := rand.New(rand.NewPCG(seed, 0))
	spread := func(low, high float64) float64 { return low * math.Pow(high/low, rng.Float64()) }
	jobs := make([]job, 150)
	for i := range jobs {
		jobs[i] = job{i, int(spread(40e3, 1e6)), time.Duration(spread(2, 100)) * time.Millisecond}
	}
	rank := rand.NewZipf(rng, 1.2, 3, uint64(len(jobs)-1))
	sequence := make([]job, calls)
	for i := range sequence {
		phase := 3 * i / calls
		sequence[i] = jobs[(int(rank.Uint64())+10*phase)%len(jobs)]
	}
	return sequence
}

// replay makes the calls in a new cache, and returns those that hit.
func replay(bin string, calls []job, settings ...string) (hits []job) {
	dir := rig.Must(os.MkdirTemp("", "eviction"))
	defer os.RemoveAll(dir)
	env := append(rig.Environ(bin, dir), "CACHIER_CLEANUP_STALE=false")
	env = append(env, settings...)
	runs := 0
	for _, j := range calls {
		text := fmt.Sprintf("echo %d >>tally; sleep %.3f; head -c %d /dev/urandom", j.id, j.cost.Seconds(), j.size)
		cmd := exec.Command(filepath.Join(bin, "cachier"), "run", "-q", "-c", text)
		cmd.Dir, cmd.Env, cmd.Stderr = dir, env, os.Stderr
		rig.Check(cmd.Run())
		if rig.Lines(filepath.Join(dir, "tally")) == runs {
			hits = append(hits, j)
		} else {
			runs++
		}
	}
	return hits
}

func cost(jobs []job) (seconds float64) {
	for _, j := range jobs {
		seconds += j.cost.Seconds()
	}
	return seconds
}

func main() {
	bin := flag.String("bin", ".build/bin", "the `directory` of cachier")
	seed := flag.Uint64("seed", 1, "picks the workload")
	count := flag.Int("calls", 900, "the workload's length")
	maxSize := flag.String("max-size", "8MB", "the cache's `size`; all the results come to about 45MB")
	flag.Parse()

	calls := workload(*seed, max(*count, 1))
	fmt.Printf("%d calls that cost %.1f s uncached, seed %d, max-size %s\n\n", len(calls), cost(calls), *seed, *maxSize)
	fmt.Printf("%-7s %8s %14s\n", "policy", "hit rate", "time saved")
	err := rig.Try(func() {
		for _, policy := range []string{"lru", "lfu", "lrs", "value", "none"} {
			hits := replay(rig.Must(filepath.Abs(*bin)), calls, "CACHIER_EVICTION="+policy, "CACHIER_MAX_SIZE="+*maxSize)
			fmt.Printf("%-7s %7.0f%% %6.1f s (%2.0f%%)\n",
				policy, 100*float64(len(hits))/float64(len(calls)), cost(hits), 100*cost(hits)/cost(calls))
		}
	})
	if err != nil {
		fmt.Fprintln(os.Stderr, "eviction:", err)
		os.Exit(1)
	}
}
