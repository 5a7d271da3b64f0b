//go:build linux

// Matrix runs real tools on small projects, bare and through cachier. It requires
// the same results from both, and reports which calls hit.
package main

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

var (
	only    = flag.String("only", "", "run the projects whose names match this regular expression")
	quick   = flag.Bool("quick", false, "run only the quick projects, which need nothing from npm")
	part    = flag.String("part", "", "run only one part: trace, steps or claims")
	system  = flag.String("ci", "github", "whose variables a job has: github, gitlab or jenkins")
	bin     = flag.String("bin", ".build/bin", "the directory that holds cachier")
	npmDir  = flag.String("npm", ".build/matrix-npm", "where npm's packages are installed and kept")
	verbose = flag.Bool("v", false, "print cachier's messages for every call")
)

func main() {
	flag.Parse()
	if err := rig.Try(run); err != nil {
		fmt.Fprintln(os.Stderr, "matrix:", err)
		os.Exit(1)
	}
}

func run() {
	if jobVariables[*system] == "" {
		rig.Failf("-ci %q is not known", *system)
	}
	if !slices.Contains([]string{"", "trace", "steps", "claims"}, *part) {
		rig.Failf("-part %q is not known", *part)
	}
	chosen := rig.Must(regexp.Compile(*only))
	var all []project
	skips := func(p project) bool {
		if !chosen.MatchString(p.name) || *quick && !p.quick {
			return true
		}
		all = append(all, p)
		return false
	}
	omits := func(name string) bool { return *part != "" && *part != name }
	rows := slices.DeleteFunc(projects(), func(p project) bool { return omits("trace") || skips(p) })
	stepRows := slices.DeleteFunc(builds(), func(b build) bool { return omits("steps") || skips(b.project) })
	scripts := slices.DeleteFunc(claims(), func(p project) bool { return omits("claims") || skips(p) })
	if len(all) == 0 {
		rig.Failf("no project matches")
	}
	for _, p := range all {
		for _, program := range strings.Fields("git " + p.needs) {
			rig.Must(exec.LookPath(program))
		}
	}
	if slices.ContainsFunc(all, func(p project) bool { return p.npm }) {
		installPackages(rig.Must(filepath.Abs(*npmDir)))
	}
	var as account
	if len(rows)+len(stepRows) > 0 {
		dir := newTop()
		defer func() { rig.Check(os.RemoveAll(dir)) }()
		var lacks string
		as, lacks = otherAccount(dir)
		if lacks != "" {
			fmt.Printf("The other machine lacks %s.\n\n", lacks)
		}
	}
	if faults := tryProjects(rows, as) + tryBuilds(stepRows, as) + tryClaims(scripts); faults > 0 {
		rig.Failf("%d faults", faults)
	}
}

// tryProjects prints the table of traced calls, and counts their faults.
func tryProjects(rows []project, as account) (faults int) {
	if len(rows) == 0 {
		return 0
	}
	fmt.Printf("| tool | %s |\n|---%s|\n", strings.Join(columnNames[:], " | "), strings.Repeat("|---", len(columnNames)))
	var notes []string
	for _, p := range rows {
		var v verdict
		if err := rig.Try(func() { v = p.try(as) }); err != nil {
			v.faults = append(v.faults, err.Error())
		}
		fmt.Printf("| %s | %s |\n", p.name, strings.Join(v.cells[:], " | "))
		for _, note := range v.notes {
			notes = append(notes, p.name+", "+note)
		}
		for _, fault := range v.faults {
			fmt.Fprintf(os.Stderr, "%s: %s\n", p.name, fault)
			faults++
		}
	}
	fmt.Printf("\n%s\n", strings.Join(notes, "\n"))
	return faults
}

func installPackages(dir string) {
	manifest := filepath.Join(dir, "package.json")
	if have, _ := os.ReadFile(manifest); string(have) == npmPackages {
		if _, err := os.Stat(filepath.Join(dir, "node_modules/.package-lock.json")); err == nil {
			return
		}
	}
	rig.Write(manifest, npmPackages)
	install := exec.Command("npm", "install", "--no-audit", "--no-fund", "--ignore-scripts")
	install.Dir, install.Stdout, install.Stderr = dir, os.Stderr, os.Stderr
	rig.Check(install.Run())
}
