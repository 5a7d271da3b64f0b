//go:build unix

// Bench times whole cachier processes against baselines, in alternation, and
// prints the medians and their ratios. Run it with make bench.
//
//	bench [-quick] [-list] [-dir DIR] [ROW|GLOB...]
package main

import (
	"flag"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

// A row is one comparison. Each rows_*.go file holds a group of them.
type row struct {
	name      string
	about     string
	must, aim float64 // bounds on our time over the baseline's; 0 for none
	maxPeak   int64   // a bound on our memory, in bytes; 0 for none
	maxGrowth float64 // a bound on our memory over the baseline's; 0 for none
	rounds    int
	setUp     func(*bench) contest
}

func allRows() []row {
	return slices.Concat(
		startupRows(),
		treeRows(),
		streamRows(),
		entryRows(),
		waiterRows(),
		remoteRows(),
		traceRows(),
		stepsRows(),
	)
}

func main() {
	var s suite
	flag.BoolVar(&s.quick, "quick", false, "small data and few rounds: shows that the rows work, not how fast")
	flag.StringVar(&s.bin, "bin", ".build/bin", "the `directory` of the programs to measure")
	flag.StringVar(&s.tools, "tools", ".build/bench", "the `directory` of hello and fill")
	parent := flag.String("dir", "", "work below this `directory`, on the filesystem to measure")
	list := flag.Bool("list", false, "list the rows")
	flag.Parse()

	err := rig.Try(func() {
		rows := selectRows(flag.Args())
		if *list {
			for _, r := range rows {
				fmt.Printf("%-16s %s\n", r.name, r.about)
			}
			return
		}
		s.root = rig.Must(filepath.Abs(rig.Must(os.MkdirTemp(*parent, "bench"))))
		defer os.RemoveAll(s.root)
		s.bin, s.tools = s.install(s.bin, "bin"), s.install(s.tools, "tools")
		s.measureAll(rows)
	})
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// install copies programs as an installer would. The linker's own files are slower to start, the more so the larger they are.
func (s *suite) install(from, name string) string {
	to := filepath.Join(s.root, name)
	rig.Check(os.CopyFS(to, os.DirFS(from)))
	return to
}

func selectRows(patterns []string) []row {
	rows := allRows()
	if len(patterns) == 0 {
		return rows
	}
	chosen := map[string]bool{}
	for _, pattern := range patterns {
		found := false
		for _, r := range rows {
			if rig.Must(path.Match(pattern, r.name)) {
				chosen[r.name], found = true, true
			}
		}
		if !found {
			rig.Failf("no row matches %q; -list names them", pattern)
		}
	}
	return slices.DeleteFunc(rows, func(r row) bool { return !chosen[r.name] })
}

// measureAll fails if a row can't be measured, but not if it is slow.
func (s *suite) measureAll(rows []row) {
	printHeading(s.quick)
	broken := 0
	for _, r := range rows {
		if err := rig.Try(func() { s.measure(r) }); err != nil {
			printUnmeasured(r, err)
			if !isSkip(err) {
				broken++
			}
		}
	}
	if broken > 0 {
		rig.Failf("%d rows could not be measured", broken)
	}
}
