//go:build unix

package main

import (
	"fmt"
	"path/filepath"
)

func entryRows() []row {
	return []row{
		{name: "crowded-hit", about: "a hit among 100,000 entries", must: 1.2, aim: 1, rounds: 300, setUp: crowdedHit},
		{name: "crowded-store", about: "a store that evicts one of 100,000 entries", must: 1.2, aim: 1, rounds: 300, setUp: crowdedStore},
	}
}

const (
	fewEntries = 100
	fewLabel   = "the same among 100"
)

func (b *bench) manyEntries() int {
	if b.quick {
		return 1000
	}
	return 100_000
}

// filled makes a cache that is full with n entries, and returns the variables
// that select it.
func (b *bench) filled(n int) []string {
	dir := b.path(fmt.Sprint("cache-", n))
	b.process(filepath.Join(b.tools, "fill"), dir, fmt.Sprint(n)).run()
	return []string{"CACHIER_DIR=" + dir, fmt.Sprint("CACHIER_MAX_ENTRIES=", n)}
}

func crowdedHit(b *bench) contest {
	return contest{
		ours:     b.tinyCall().with(b.filled(b.manyEntries())...).primed().side(),
		baseline: b.tinyCall().with(b.filled(fewEntries)...).primed().side().named(fewLabel),
		verify:   b.onlyHits(),
	}
}

func crowdedStore(b *bench) contest {
	many, few := b.filled(b.manyEntries()), b.filled(fewEntries)
	return contest{
		ours:     b.misses(many...),
		baseline: b.misses(few...).named(fewLabel),
		verify: func(int) {
			wantEntries(b.cachier("stats", "--json").with(many...), b.manyEntries())
			wantEntries(b.cachier("stats", "--json").with(few...), fewEntries)
		},
	}
}
