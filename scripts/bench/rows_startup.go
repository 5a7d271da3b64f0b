//go:build unix

package main

import (
	"path/filepath"
	"strconv"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

func startupRows() []row {
	return []row{
		{name: "hit", about: "a hit with tiny output", must: 2.4, aim: 1.5, rounds: 300, setUp: tinyHit},
		{name: "miss", about: "a miss on true", must: 6, aim: 3, rounds: 300, setUp: tinyMiss},
	}
}

func (b *bench) hello() side {
	return b.process(filepath.Join(b.tools, "hello")).side().named("a Go program that prints one line")
}

func (b *bench) tinyCall() process { return b.cachier("run", "sh", "-c", tally+"echo hello") }

// misses is a side whose every sample is a call that has not been seen.
func (b *bench) misses(env ...string) side {
	n := 0
	return side{run: func() sample {
		n++
		return b.cachier("run", "--scope", strconv.Itoa(n), "true").with(env...).run()
	}}
}

func tinyHit(b *bench) contest {
	c := contest{ours: b.tinyCall().primed().side(), baseline: b.hello(), verify: b.onlyHits()}
	if installed("ccache") && installed("cc") {
		rig.Write(b.path("tiny.c"), "int one(void) { return 1; }\n")
		settle()
		c.peers = []side{b.process("ccache", "cc", "-c", "tiny.c").primed().side().named("ccache, a one-line compile")}
	}
	return c
}

func tinyMiss(b *bench) contest {
	return contest{
		ours:     b.misses(),
		baseline: b.hello(),
		verify:   func(rounds int) { wantEntries(b.cachier("stats", "--json"), rounds) },
	}
}
