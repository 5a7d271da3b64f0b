//go:build linux

package e2e

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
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
	user *syscall.Credential // nil means us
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
	d.setenv("HOME", d.dir)
	d.setenv("LC_ALL", "C")
	return d
}

func (d differential) try(seed uint64) (hits int64) {
	g := generator{Rand: rand.New(rand.NewPCG(seed, 0))}
	g.favourites = []string{g.oneOf("a", "b"), g.oneOf("c", "d/a"), g.plainPath()}
	program := g.program()
	text := fmt.Sprintf(": %d >'%s'\n%s", seed, d.path("ran"), program)

	start := g.tree()
	var starts []tree
	for range callsPerProgram {
		starts = append(starts, start)
		bare, wanted := d.call(start, "sh", "-c", text)
		check(d.t, os.Remove(d.path("ran")))
		traced, got := d.call(start, "cachier", "run", "--trace", "-q", "--cache-exit", "any", "-x", d.path("ran"), "-c", text)
		hit := !exists(d.path("ran"))
		if hit {
			hits++
		}
		if traced.code != bare.code || traced.stdout != bare.stdout || traced.stderr != bare.stderr || got.String() != wanted.String() {
			d.t.Fatalf("-trace.seed=%d -trace.programs=1 (hit: %v, user: %v)\n%s\nearlier trees, then this one:\n%v\nbare: %d %q %q\n%v\ntraced: %d %q %q\n%v",
				seed, hit, d.user, program, starts, bare.code, bare.stdout, bare.stderr, wanted, traced.code, traced.stdout, traced.stderr, got)
		}
		if start = starts[g.IntN(len(starts))]; g.IntN(4) == 0 {
			start = wanted
		}
		start = maps.Clone(start)
		for range g.IntN(3) {
			g.change(start)
		}
	}
	return hits
}

// call runs a program in a new copy of start, and returns what it leaves.
func (d differential) call(start tree, program string, args ...string) (result, tree) {
	top := d.path("top")
	removeTree(top)
	start.plant(d.t, top, d.user)
	cmd := d.command(program, args...)
	cmd.Dir = top + "/" + workDir
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: d.user}
	if program == "sh" {
		cmd.Path, cmd.Args[0] = "/bin/sh", "/bin/sh" // the name is in its messages
	}
	return d.start(cmd)(), readTree(d.t, top)
}

type generator struct {
	*rand.Rand
	// favourites are the paths that a program and the changes to its tree mostly
	// name, so that a change tends to matter.
	favourites []string
}

func (g generator) oneOf(choices ...string) string { return choices[g.IntN(len(choices))] }

// Few names, so that they collide.
func (g generator) plainPath() string {
	if g.favourites != nil && g.IntN(3) > 0 {
		return g.oneOf(g.favourites...)
	}
	return g.oneOf("a", "a", "b", "b", "c", "d", "e", "l", "d/a", "d/b", "d/l", "d/e", "e/a", "d/e/a")
}

func (g generator) path() string {
	if g.IntN(8) == 0 {
		return g.oneOf("l/a", "l/../a", "d/../b", "d/l/../b", "./c", "d/", "l/", "d/./a", "../a")
	}
	return g.plainPath()
}

func (g generator) linkTarget() string {
	return g.oneOf("a", "b", "d", "d/e", "d/a", "e", "../a", "l", "nowhere")
}

func (g generator) content() string { return g.oneOf("", "one\n", "two\n", "three\n") }

func (g generator) program() string {
	var lines []string
	for range 1 + g.IntN(5) {
		lines = append(lines, g.statement())
	}
	return strings.Join(lines, "\n")
}

func (g generator) statement() string {
	p, q := g.path, g.path
	probe := func() string {
		if g.IntN(8) == 0 {
			return "[ " + p() + " -nt " + landmark + " ]"
		}
		return "[ -" + g.oneOf("e", "f", "d", "L", "s", "x", "w") + " " + p() + " ]"
	}
	dir := func() string { return g.oneOf(".", "d", "e", "l", "d/e") }
	return []func() string{
		func() string { return "cat " + p() },
		func() string { return "read x <" + p() + ` && echo "$x"` },
		func() string { return "readlink " + p() },
		func() string { return probe() + "; echo $?" },
		func() string { return "if " + probe() + "; then " + g.statement() + "; else " + g.statement() + "; fi" },
		func() string { return "echo " + dir() + "/*" },
		func() string { return "ls -F " + dir() },
		func() string { return "find " + dir() + " -type f | sort" },
		func() string { return "echo " + g.oneOf("one", "new") + " >" + p() },
		func() string { return "echo more >>" + p() },
		func() string { return "x=$(cat " + p() + `); echo "$x" >` + q() },
		func() string { return "touch " + p() },
		func() string { return "sed -i s/o/0/ " + p() + " 2>/dev/null" }, // it names a random file
		func() string { return "cp " + p() + " " + q() },
		func() string { return "mv " + p() + " " + q() },
		func() string { return "mv -fT " + p() + " " + q() },
		func() string { return "rm -f " + p() },
		func() string { return "rm -rf " + p() + " 2>/dev/null" }, // the order of its messages is the directory's
		func() string { return "mkdir " + g.oneOf("", "-p ") + p() },
		func() string { return "rmdir " + p() },
		func() string { return "ln -s" + g.oneOf("", "fn") + " " + g.linkTarget() + " " + p() },
		func() string { return "ln " + g.oneOf("", "-f ") + p() + " " + q() },
		func() string { return "chmod " + g.oneOf("+x", "u-w", "700", "go-r") + " " + p() },
		func() string {
			return "(cd " + dir() + " && { " + strings.ReplaceAll(g.statement(), "../", "") + "; })"
		},
	}[g.IntN(24)]()
}

func (g generator) tree() tree {
	t := newTree()
	for _, name := range []string{"d", "e", "d/e"} {
		t.put(workDir+"/"+name, item{mode: os.ModeDir | 0o755})
	}
	for _, name := range []string{"a", "b", "c", "d/a", "d/b", "e/a", "d/e/a"} {
		if g.IntN(4) > 0 {
			t.put(workDir+"/"+name, item{mode: 0o644, data: g.content(), inode: g.Uint64()})
		}
	}
	t.put(workDir+"/l", item{mode: os.ModeSymlink | 0o777, data: g.linkTarget()})
	for range g.IntN(4) {
		g.change(t)
	}
	return t
}

// change makes one random change to t, if it is possible.
func (g generator) change(t tree) {
	name := workDir + "/" + g.plainPath()
	old, present := t[name]
	switch n := g.IntN(9); {
	case n == 0:
		t.remove(name)
	case n == 1:
		t.put(name, item{mode: os.ModeSymlink | 0o777, data: g.linkTarget()})
	case n == 2 && present && old.mode.Type() != os.ModeSymlink:
		old.mode ^= []os.FileMode{0o200, 0o044, 0o011}[g.IntN(3)]
		t.update(name, old)
	case n == 3 && present && old.mode.IsRegular():
		old.newer = !old.newer
		t.update(name, old)
	case n == 4 && present && old.mode.IsRegular():
		t.put(workDir+"/"+g.oneOf(g.plainPath(), "twin"), old)
	case slices.Contains([]byte("de"), name[len(name)-1]) == (n > 5):
		t.put(name, item{mode: os.ModeDir | 0o755})
	default:
		t.put(name, item{mode: 0o644, data: g.content(), inode: g.Uint64()})
	}
}
