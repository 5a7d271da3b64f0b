//go:build linux

package main

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

// build is a project that is built with --steps.
type build struct {
	project
	setUp    string // shell text that runs bare before each build
	idle     string // shell text that succeeds if the build tool finds nothing to do
	affected int    // how many steps the edit makes run

	flags      []string // These are given to cachier with --steps.
	needsProof bool     // The steps are unknown programs, so the second build runs them all again.
	probes     bool     // The build also probes the compiler under random names, and those steps run every time.
}

func builds() []build {
	c := files{
		"src/main.c":  "#include <stdio.h>\nconst char *word(void), *other(void);\nint main(void) { puts(word()); puts(other()); return 0; }\n",
		"src/word.c":  "const char *word(void) { return \"one\"; }\n",
		"src/other.c": "const char *other(void) { return \"other\"; }\n",
	}
	const editC = "sed -i s/one/two/ src/word.c"
	crate := func(name, dependencies string) string {
		return fmt.Sprintf("[package]\nname = %q\nversion = \"1.0.0\"\nedition = \"2021\"\n[dependencies]\n%s", name, dependencies)
	}
	pipeline := func(name, report string) project {
		return project{
			name: name, needs: "bash /usr/bin/python3", quick: true, command: "bash pipeline.sh", edit: "echo 5 >>data/b.txt",
			files: files{
				"pipeline.sh": "set -e\nmkdir -p out\nfor f in a b; do /usr/bin/python3 -I total.py <data/$f.txt >out/$f.txt; done\n" +
					"cat out/a.txt out/b.txt >out/both.txt\n/usr/bin/python3 -I total.py <out/both.txt " + report + "\n",
				"total.py":   "import sys\nprint(sum(map(int, sys.stdin)))\n",
				"data/a.txt": "1\n2\n",
				"data/b.txt": "3\n4\n",
			},
		}
	}
	return []build{
		{idle: "make -q", affected: 2, project: project{
			name: "make", needs: "gcc make", quick: true, command: "make -j2 -s", edit: editC,
			files: c.with(files{"Makefile": "app: src/main.o src/word.o src/other.o\n\t$(CC) $^ -o $@\n"}),
		}},
		{idle: "ninja -C build -n | grep 'no work to do'", affected: 2, probes: true, project: project{
			name: "CMake with Ninja", needs: "gcc cmake ninja", command: "cmake -G Ninja -B build && cmake --build build -j1", edit: editC,
			files:    c.with(files{"CMakeLists.txt": "cmake_minimum_required(VERSION 3.16)\nproject(example C)\nadd_executable(app src/main.c src/word.c src/other.c)\n"}),
			volatile: "CMakeOutput.log CMakeConfigureLog.yaml .ninja_log .ninja_deps",
		}},
		{setUp: "./configure -q", idle: "make -q app", affected: 2, project: project{
			name: "autotools", needs: "gcc make autoreconf automake", prepare: "autoreconf -i; rm -r autom4te.cache", command: "make -j2 -s", edit: editC,
			files: c.with(files{
				"configure.ac": "AC_INIT([example], [1])\nAM_INIT_AUTOMAKE([foreign subdir-objects])\nAM_MAINTAINER_MODE\nAC_PROG_CC\nAC_CONFIG_FILES([Makefile])\nAC_OUTPUT\n",
				"Makefile.am":  "bin_PROGRAMS = app\napp_SOURCES = src/main.c src/word.c src/other.c\n",
			}),
			volatile: "config.log",
		}},
		{idle: "! cargo build --offline 2>&1 | grep Compiling", affected: 2, project: project{
			name: "cargo", needs: "cargo", command: "cargo build -q --offline", prepare: "cargo generate-lockfile -q --offline",
			files: files{
				"Cargo.toml":       crate("app", "word = { path = \"word\" }\nother = { path = \"other\" }\n"),
				"src/main.rs":      "fn main() { println!(\"{} {}\", word::word(), other::other()); }\n",
				"word/Cargo.toml":  crate("word", ""),
				"word/src/lib.rs":  "pub fn word() -> &'static str { \"one\" }\n",
				"other/Cargo.toml": crate("other", ""),
				"other/src/lib.rs": "pub fn other() -> &'static str { \"other\" }\n",
				// Incremental compiles give their objects random names, so no two bare builds would be equal.
				".cargo/config.toml": "[build]\nincremental = false\n",
			},
			edit: "sed -i s/one/two/ word/src/lib.rs", volatile: ".rustc_info.json .fingerprint",
		}},
		{affected: 1, project: project{
			name: "npm run", needs: "npm", npm: true, command: "npm run -s build", edit: "sed -i s/red/blue/ styles/main.css",
			files: files{
				"package.json":    `{"name": "example", "scripts": {"build": "tsc && esbuild styles/main.css --minify --outfile=public/main.css --log-level=warning"}}` + "\n",
				"tsconfig.json":   `{"compilerOptions": {"outDir": "dist", "rootDir": "src", "types": []}, "include": ["src"]}` + "\n",
				"src/main.ts":     "export const word: string = \"one\";\n",
				"styles/main.css": "body { color: red }\n",
			},
		}},
		{affected: 2, needsProof: true, project: pipeline("a pipeline in bash", ">out/report.txt")},
		// A step that writes only to a pipe can't be proven, but --repeatable covers it.
		{affected: 2, flags: []string{"--repeatable", "total.py"}, project: pipeline("a pipeline with --repeatable", "| tee out/report.txt")},
	}
}

var buildColumns = []string{"first", "second", "third", "edited", "another machine"}

// try builds from clean five times, and returns how many steps were replayed in each.
func (b build) try() (cells []string) {
	top := rig.Must(os.MkdirTemp("", "cachier-matrix-"))
	defer func() { rig.Check(os.RemoveAll(top)) }()
	d := newDesk(b.project, top)
	fromClean := func(wrapper ...string) result {
		d.clean()
		d.sh(cmp.Or(b.setUp, ":"))
		return d.call(wrapper)
	}
	d.beginJob(1, "first")
	first := fromClean()
	d.sh(b.edit)
	edited := fromClean()
	if first.code != 0 || edited.differenceFrom(first) == "" {
		rig.Failf("the bare build fails, or the edit makes no difference to it: %s%s", first.stdout, first.stderr)
	}

	// inSteps returns how many steps ran, and how many were replayed.
	inSteps := func(bare result) (ran, replayed int) {
		got := fromClean(slices.Concat([]string{"cachier", "run", "-v", "--steps", "--root", "."}, b.flags, []string{"--"})...)
		if difference := got.differenceFrom(bare); difference != "" {
			rig.Failf("WRONG ANSWER (%s): %s", buildColumns[len(cells)], difference)
		}
		// Before its summary, a build may say only which steps still need proof.
		messages := slices.DeleteFunc(got.messages, func(m string) bool { return b.needsProof && strings.Contains(m, "is not proven yet") })
		var steps int
		if _, err := fmt.Sscanf(strings.Join(messages, "; "), "%d of %d steps", &replayed, &steps); err != nil {
			rig.Failf("%s: %q", buildColumns[len(cells)], messages)
		}
		d.sh(cmp.Or(b.idle, ":"))
		cells = append(cells, fmt.Sprintf("%d of %d", replayed, steps))
		return steps - replayed, replayed
	}
	failf := func(format string, args ...any) {
		rig.Failf("%s: %s\n%s", buildColumns[len(cells)-1], fmt.Sprintf(format, args...), d.sh("cachier log --limit 20"))
	}
	wantRuns := func(bare result, want int) {
		if ran, replayed := inSteps(bare); ran != want || replayed == 0 {
			failf("%d steps ran, want %d", ran, want)
		}
	}

	d.beginJob(1, "first")
	inSteps(first)
	probes, unproven := 0, 0
	switch {
	case b.needsProof:
		time.Sleep(time.Second) // A run that follows sooner proves nothing.
		if _, replayed := inSteps(first); replayed > 0 {
			failf("%d steps were replayed with no proof", replayed)
		}
		unproven = b.affected // The other machine is only the second to run them on the edited files.
	case b.probes:
		probes, _ = inSteps(first) // Their number depends on the tool's version.
	default:
		wantRuns(first, 0)
	}
	wantRuns(first, probes)
	d.sh(b.edit)
	wantRuns(edited, probes+b.affected)
	d.beginJob(2, "first")
	d.sh(b.edit)
	wantRuns(edited, probes+unproven)
	return cells
}

// tryBuilds prints the table of builds, and counts their faults.
func tryBuilds(rows []build) (faults int) {
	if len(rows) == 0 {
		return 0
	}
	fmt.Printf("\n| steps replayed | %s |\n|---%s|\n", strings.Join(buildColumns, " | "), strings.Repeat("|---", len(buildColumns)))
	for _, b := range rows {
		if err := rig.Try(func() { fmt.Printf("| %s | %s |\n", b.name, strings.Join(b.try(), " | ")) }); err != nil {
			fmt.Fprintf(os.Stderr, "%s, in steps: %v\n", b.name, err)
			faults++
		}
	}
	return faults
}
