//go:build unix

package main

import (
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

// A suite is one run of the benchmark.
type suite struct {
	bin, tools string
	root       string // holds all that the run makes
	quick      bool
	trees      map[int]string // see tree
}

// A contest is what a row compares.
type contest struct {
	ours, baseline side
	peers          []side
	verify         func(rounds int) // gives up unless the sides did what the row says
}

// A side is one way to do a row's work.
type side struct {
	label  string
	before func() // not timed
	run    func() sample
}

// after returns s, with prepare run before each of its samples.
func (s side) after(prepare func()) side {
	s.before = prepare
	return s
}

func (s side) named(label string) side {
	s.label = label
	return s
}

type sample struct {
	time time.Duration
	peak int64 // resident bytes of the largest process
}

// A score sums up a side: its median time and its highest peak.
type score struct {
	label string
	sample
}

func (s *suite) measure(r row) {
	b := &bench{suite: s, dir: filepath.Join(s.root, r.name)}
	rig.Check(os.Mkdir(b.dir, 0o755))
	defer b.close()

	c := r.setUp(b)
	sides := append([]side{c.ours, c.baseline}, c.peers...)
	samples := make([][]sample, len(sides))
	rounds := r.rounds
	if s.quick {
		rounds = 1 + rounds/20
	}
	// The first round only warms the system's caches. Each round starts with
	// another side, so that none always follows the same one.
	for round := range rounds + 1 {
		for turn := range sides {
			i := (round + turn) % len(sides)
			if sides[i].before != nil {
				sides[i].before()
			}
			samples[i] = append(samples[i], sides[i].run())
		}
	}
	if c.verify != nil {
		c.verify(rounds + 1)
	}

	scores := make([]score, len(sides))
	for i := range sides {
		scores[i] = score{sides[i].label, summarize(samples[i][1:])}
	}
	printRow(r, scores[0], scores[1], scores[2:])
}

func summarize(samples []sample) (sum sample) {
	times := make([]time.Duration, len(samples))
	for i, s := range samples {
		times[i] = s.time
		sum.peak = max(sum.peak, s.peak)
	}
	slices.Sort(times)
	sum.time = (times[(len(times)-1)/2] + times[len(times)/2]) / 2
	return sum
}
