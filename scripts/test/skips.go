package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
)

// A skip is what internal/prereq recorded of a skipped test. Both fields are
// empty for a test that doesn't apply to this system.
type skip struct{ reason, packages string }

type skips []skip

// print counts the skipped tests by reason, and names the packages to install.
func (all skips) print(out io.Writer) {
	counts := map[string]int{}
	var packages []string
	for _, s := range all {
		counts[cmp.Or(s.reason, "not meant for this system")]++
		packages = append(packages, strings.Fields(s.packages)...)
	}
	fmt.Fprintf(out, "\nSkipped tests: %d\n", len(all))
	for _, reason := range slices.Sorted(maps.Keys(counts)) {
		fmt.Fprintf(out, "%5d  %s\n", counts[reason], reason)
	}
	if slices.Sort(packages); len(packages) > 0 {
		fmt.Fprintf(out, "To install what is missing, on Debian:\n  sudo apt install %s\n", strings.Join(slices.Compact(packages), " "))
	}
}
