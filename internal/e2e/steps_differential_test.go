//go:build linux

package e2e

import (
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cachier-cli/cachier/internal/prereq"
)

var (
	stepsPrograms = flag.Int("steps.programs", 100, "how many random scripts TestStepsDifferential tries")
	stepsSeed     = flag.Uint64("steps.seed", 1, "the seed of the first of them")
)

// TestStepsDifferential is TestTraceDifferential for scripts whose steps are such programs.
func TestStepsDifferential(t *testing.T) {
	t.Parallel()
	prereq.Program(t, "make")
	for _, name := range []string{"unshare", "hostname", "script", "perl"} {
		prereq.Program(t, name)
	}
	if exec.Command("unshare", "-ru", "true").Run() != nil {
		prereq.Missing(t, "needs user namespaces, for another host name")
	}
	const lanes = 2
	// The steps that need proof have a cache of their own. They run at least twice for each hit.
	caches := map[string]*struct {
		leastShare   float64
		hits, misses atomic.Int64
	}{"cache": {leastShare: leastHitShare}, "cache-unknown": {leastShare: 0.05}}
	t.Run("lane", func(t *testing.T) {
		for lane := range lanes {
			t.Run(fmt.Sprint(lane), func(t *testing.T) {
				t.Parallel()
				d := newDifferential(t, lane == 1)
				check(t, os.Symlink("/bin/sh", d.path("stage")))
				d.setenv("STAGE", d.path("stage"))
				for i := lane; i < *stepsPrograms; i += lanes {
					if seed := *stepsSeed + uint64(i); seed/lanes%2 == 0 {
						d.trySteps(seed)
					} else {
						d.tryUnknownSteps(seed)
					}
				}
				for name, counts := range caches {
					var stats struct{ Hits, Misses int64 }
					report, _ := d.call(newTree(), "cachier", "stats", "--json", "--dir", d.path(name))
					check(t, json.Unmarshal([]byte(report.stdout), &stats))
					counts.hits.Add(stats.Hits)
					counts.misses.Add(stats.Misses)
				}
			})
		}
	})
	for name, counts := range caches {
		hits, misses := counts.hits.Load(), counts.misses.Load()
		share := float64(hits) / float64(hits+misses)
		t.Logf("%s: %d steps replayed and %d run (%.0f%%)", name, hits, misses, 100*share)
		if *stepsPrograms >= 50 && !t.Failed() && !(share >= counts.leastShare) {
			t.Errorf("%s: only %.0f%% of the steps were replayed, want %.0f%%", name, 100*share, 100*counts.leastShare)
		}
	}
}

func (d differential) trySteps(seed uint64) {
	const builds = 3
	g := newGenerator(seed, 1)
	var lines []string
	for range 1 + g.IntN(3) {
		lines = append(lines, g.stepLine(seed), "echo $?")
	}
	text, start := strings.Join(lines, "\n"), g.tree()
	d.desk = g.desk()
	for range builds {
		bare, wanted := d.call(start, "sh", "-c", text)
		built, got := d.call(start, "cachier", "run", "--steps", "--root", ".", "--repeatable", "stage", "-q", "--cache-exit", "any", "-c", text)
		if built.code != bare.code || built.stdout != bare.stdout || built.stderr != bare.stderr || got.String() != wanted.String() {
			d.t.Fatalf("-steps.seed=%d -steps.programs=1 (user: %v, desk: %v)\n%s\nfrom:\n%v\nbare: %d %q %q\n%v\nin steps: %d %q %q\n%v",
				seed, d.user, d.desk, text, start, bare.code, bare.stdout, bare.stderr, wanted, built.code, built.stdout, built.stderr, got)
		}
		start = maps.Clone(start)
		for range g.IntN(3) {
			g.change(start)
		}
		if g.IntN(2) == 0 {
			d.desk = g.desk()
		}
	}
}

// stepLine starts one or two steps, in one of the ways that a script can.
func (g generator) stepLine(seed uint64) string {
	step := func(program string) string {
		return fmt.Sprintf(`"$STAGE" -c '%s' stage %d`, strings.ReplaceAll(program, "'", `'\''`), seed)
	}
	some := func(after string) string { return step(g.statement() + "\n" + g.statement() + after) }
	// Beside another step, one may only read, or the bare runs would differ too.
	reader := func() string { return step("cat " + g.path() + " " + g.path()) }
	return []func() string{
		func() string { return some("") },
		func() string { return some("") + " 2>&1" },
		// The reader prints only at the end, or its lines would race the first step's stderr to a shared terminal.
		func() string { return some("") + " | " + step(`x=$(cat -n); echo "$x"`) },
		func() string { return some("") + " 2>&1 | cat -n" },
		func() string { return "echo line | " + some("; cat") },
		func() string { return `x=$(` + some("") + `); echo "[$x]"` },
		func() string { return some("") + " & wait $!" },
		func() string { return reader() + " >../1 2>&1 & " + reader() + " >../2 2>&1 & wait; cat ../1 ../2" },
		func() string { return some("") + " >>../log 2>&1; echo between >>../log; " + some("") + " >>../log" },
		func() string { return "{ " + some("") + "; echo between; " + some("") + "; } >../shared" },
		func() string { return "{ " + step("read x; echo $x") + "; " + step("cat") + "; } <" + g.path() },
		func() string { return some(g.oneOf("", "; echo extra >&3")) + " 3>>../log" },
		func() string { return some(g.oneOf("", "; cat <&3")) + " 3<" + landmark },
		func() string { return some("; echo extra >&3") + " 3>&1" },
		func() string { return "(cd d && " + step("cat a; echo added >>b") + ")" },
		g.assembly,
		g.assembly,
		func() string { return g.assembly() + " 2>&1 3>>../log" },
	}[g.IntN(18)]()
}
