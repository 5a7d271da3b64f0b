//go:build linux

package e2e

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"regexp"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cachier-cli/cachier/internal/prereq"
)

var (
	tracePrograms = flag.Int("trace.programs", 200, "how many random programs TestTraceDifferential tries")
	traceSeed     = flag.Uint64("trace.seed", 1, "the seed of the first of them")
)

const (
	callsPerProgram = 5
	leastHitShare   = 0.25 // of all calls, of which each program's first can't hit
	nobody          = 65534
)

// TestTraceDifferential runs random shell programs on changing trees, bare and
// traced, and requires the same output, exit code and tree from both.
func TestTraceDifferential(t *testing.T) {
	t.Parallel()
	prereq.Program(t, "make")
	const lanes = 4
	var calls, hits atomic.Int64
	t.Run("lane", func(t *testing.T) {
		for lane := range lanes {
			t.Run(fmt.Sprint(lane), func(t *testing.T) {
				t.Parallel()
				d := newDifferential(t, lane%2 == 1)
				for i := lane; i < *tracePrograms; i += lanes {
					hits.Add(d.try(*traceSeed + uint64(i)))
					calls.Add(callsPerProgram)
				}
			})
		}
	})
	share := float64(hits.Load()) / float64(calls.Load())
	t.Logf("%d programs, %d calls, %d hits (%.0f%%)", *tracePrograms, calls.Load(), hits.Load(), 100*share)
	if *tracePrograms >= 50 && !t.Failed() && share < leastHitShare {
		t.Errorf("only %.0f%% of the calls hit, want %.0f%%", 100*share, 100*leastHitShare)
	}
}

type differential struct {
	*sandbox
	user      *syscall.Credential // nil means us
	variables variables
	desk      desk
	// holds says that another process has each file open during a call.
	holds bool
}

// Permissions don't bind root, so root has half of the programs run by nobody.
func newDifferential(t *testing.T, unprivileged bool) differential {
	d := differential{sandbox: newSandbox(t)}
	if unprivileged && os.Geteuid() == 0 {
		d.user = &syscall.Credential{Uid: nobody, Gid: nobody}
		check(t, os.Chown(d.dir, nobody, nobody))
	}
	d.setenv("CACHIER_DIR", d.path("cache"))
	d.setenv("CACHIER_MAX_ENTRIES", "200")
	check(t, os.Mkdir(d.path("deep"), 0o777))
	check(t, os.Chmod(d.path("deep"), 0o777))
	d.desk = desk{top: "top", home: homes[0]}
	d.setenv("LC_ALL", "C")
	return d
}

// overwrites matches a program that may do more to a file in place than add to it or change its mode.
var overwrites = regexp.MustCompile(`[^>2]>[^>&]|\b(cp|ln|as) `)

func (d differential) try(seed uint64) (hits int64) {
	g := newGenerator(seed, 0)
	program := g.program()
	text := fmt.Sprintf(": %d >'%s'\n%s", seed, d.path("ran"), program)

	start := g.tree()
	var starts []tree
	var settings []variables
	d.desk, d.variables, d.holds = g.desk(), variables{}, !overwrites.MatchString(program)
	for range g.IntN(4) {
		g.changeVariable(d.variables)
	}
	for range callsPerProgram {
		starts, settings = append(starts, start), append(settings, maps.Clone(d.variables))
		bare, wanted := d.call(start, "sh", "-c", text)
		check(d.t, os.Remove(d.path("ran")))
		traced, got := d.call(start, "cachier", "run", "--trace", "--root", ".", "-q", "--cache-exit", "any", "-x", d.path("ran"), "-c", text)
		hit := !exists(d.path("ran"))
		if hit {
			hits++
		}
		if traced.code != bare.code || traced.stdout != bare.stdout || traced.stderr != bare.stderr || got.String() != wanted.String() {
			d.t.Fatalf("-trace.seed=%d -trace.programs=1 (hit: %v, user: %v, desk: %v)\n%s\nvariables: %v\nearlier trees, then this one:\n%v\nbare: %d %q %q\n%v\ntraced: %d %q %q\n%v",
				seed, hit, d.user, d.desk, program, settings, starts, bare.code, bare.stdout, bare.stderr, wanted, traced.code, traced.stdout, traced.stderr, got)
		}
		if start = starts[g.IntN(len(starts))]; g.IntN(4) == 0 {
			start = wanted
		}
		start = maps.Clone(start)
		for range g.IntN(3) {
			g.change(start)
		}
		if g.IntN(2) == 0 {
			g.changeVariable(d.variables)
		}
		if g.IntN(3) == 0 {
			d.desk = g.desk()
		}
	}
	return hits
}

// call runs a program in a new copy of start, and returns what it leaves.
func (d differential) call(start tree, program string, args ...string) (result, tree) {
	top := d.path(d.desk.top)
	removeTree(top)
	start.plant(d.t, top, d.user)
	cmd := d.command(program, args...)
	cmd.Dir = top + "/" + workDir
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: d.user}
	if program == "sh" {
		cmd.Path, cmd.Args[0] = "/bin/sh", "/bin/sh" // the name is in its messages
	}
	cmd.Env = append(cmd.Env, d.desk.variables(top)...)
	for name, value := range d.variables {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	held := map[string]*os.File{}
	for name, it := range start {
		if d.holds && it.mode.IsRegular() && start.links(it) == 1 {
			file, err := os.Open(top + "/" + name)
			check(d.t, err)
			defer file.Close()
			held[name] = file
		}
	}
	outcome, left := d.start(cmd)(), readTree(d.t, top)
	for name, file := range held { // its holder sees a change only if that was made in place
		info, err := file.Stat()
		check(d.t, err)
		if it := left[name]; it.inode == info.Sys().(*syscall.Stat_t).Ino && (it.data != start[name].data || it.mode != start[name].mode) {
			it.amended = true
			left[name] = it
		}
	}
	return outcome, left
}
