//go:build linux

package main

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"
)

// A counter names something that the trial counts.
type counter string

const (
	countCalls      counter = "calls"
	countHits       counter = "calls that hit from a used cache"
	countRemoteHits counter = "calls that hit from an empty cache"
	countBuilds     counter = "calls with --steps"
	countStepHits   counter = "calls with --steps that hit"
	countKills      counter = "calls killed"
)

type scoreboard struct {
	mu     sync.Mutex
	counts map[counter]int
}

func (s *scoreboard) add(c counter) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.counts == nil {
		s.counts = map[counter]int{}
	}
	s.counts[c]++
}

func (s *scoreboard) get(c counter) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.counts[c]
}

const warningPrefix = "warning: "

// particulars are the words that differ between warnings of one kind.
var particulars = regexp.MustCompile(`[^\s:]*(/|[0-9a-f]{8})[^\s:]*`)

func (s *scoreboard) addWarning(line string) {
	text := strings.TrimSpace(strings.TrimPrefix(line, "cachier: "))
	s.add(counter(warningPrefix + particulars.ReplaceAllString(text, "_")))
}

func (s *scoreboard) print(warnings bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range slices.Sorted(maps.Keys(s.counts)) {
		if warnings || !strings.HasPrefix(string(c), warningPrefix) {
			fmt.Printf("%7d %s\n", s.counts[c], c)
		}
	}
}
