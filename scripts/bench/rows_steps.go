//go:build unix

package main

import (
	"fmt"
	"os"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

func stepsRows() []row {
	return []row{
		{name: "steps-hit", about: "a clean C build of 32 files, all steps stored", must: 1, aim: 0.5, rounds: 21, setUp: storedSteps},
		{name: "steps-first", about: "its first build", must: 1.25, aim: 1, rounds: 9, setUp: firstSteps},
		{name: "steps-edit", about: "a clean build of it, with one file edited", must: 1.1, aim: 0.7, rounds: 21, setUp: editedSteps},
		{name: "steps-many", about: "1,000 stored steps, against 100", must: 12, aim: 10, maxGrowth: 3, rounds: 5, setUp: manySteps},
	}
}

const stepFiles = 32

// cBuild is a C project, built from clean at -O0 and -j2.
type cBuild struct {
	*bench
	steps, ccache, bare process
}

func (b *bench) cBuild() cBuild {
	need("ccache")
	b.cProject(stepFiles)
	src, build := b.path("src"), []string{"make", "-s", "-j2", "CFLAGS=-O0"}
	return cBuild{
		bench:  b,
		bare:   b.process(build...).in(src),
		ccache: b.process(append(build, "CC=ccache cc")...).in(src).with("CCACHE_DIR=" + b.path("ccache")),
		steps:  b.cachier(append([]string{"run", "--steps", "--"}, build...)...).in(src),
	}
}

// against compares --steps with ccache. Before each clean build, prepare is given the name of that side's cache.
func (c cBuild) against(prepare func(cache string)) contest {
	before := func(cache string) func() {
		return func() {
			c.cleanC()
			prepare(cache)
		}
	}
	return contest{ours: c.steps.side().after(before("cache")), baseline: c.ccache.side().named("ccache").after(before("ccache"))}
}

func (c cBuild) prime() {
	for _, p := range []process{c.steps, c.ccache} {
		p.run()
		c.cleanC()
	}
}

func storedSteps(b *bench) contest {
	c := b.cBuild()
	c.prime()
	result := c.against(func(string) {})
	result.verify = func(rounds int) { b.wantHits(rounds * (stepFiles + 1)) }
	return result
}

func firstSteps(b *bench) contest {
	c := b.cBuild()
	result := c.against(b.remove)
	result.peers = []side{c.bare.side().after(c.cleanC)}
	result.verify = func(int) { wantEntries(b.cachier("stats", "--json"), stepFiles+1) }
	return result
}

func editedSteps(b *bench) contest {
	c, edits := b.cBuild(), 0
	c.prime()
	source := string(rig.Must(os.ReadFile(b.path("src/f1.c"))))
	result := c.against(func(string) {
		edits++
		rig.Write(b.path("src/f1.c"), fmt.Sprintf("%sint edit = %d;\n", source, edits))
	})
	result.verify = func(rounds int) { b.wantHits(rounds * (stepFiles - 1)) }
	return result
}

func manySteps(b *bench) contest {
	const few, many = 100, 1000
	rig.Check(os.Symlink("/bin/sh", b.path("stage"))) // under this name it is a step
	script := func(steps int) process {
		return b.cachier("run", "--steps", "--repeatable", "stage", "-c", fmt.Sprintf("for i in $(seq %d); do ./stage -c 'echo $0' $i; done", steps))
	}
	needLinux()
	script(many).run()
	return contest{
		ours: script(many).side(), baseline: script(few).side().named("100 steps"),
		verify: func(rounds int) { b.wantHits(rounds * (few + many)) },
	}
}
