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
	// reruns has the steps that the other machine runs although the first has run them.
	reruns map[stage]rerun
}

// rerun is a number of steps that miss, with the reason.
type rerun struct {
	steps int
	why   string
}

func builds() []build {
	c := files{
		"src/main.c":  "#include <stdio.h>\nconst char *word(void), *other(void);\nint main(void) { puts(word()); puts(other()); return 0; }\n",
		"src/word.c":  "const char *word(void) { return \"one\"; }\n",
		"src/other.c": "const char *other(void) { return \"other\"; }\n",
	}
	const editC = "sed -i s/one/two/ src/word.c"
	const ninjaIsIdle, autoreconf = "ninja -C build -n | grep 'no work to do'", "autoreconf -i; rm -r autom4te.cache"
	const oldOutputs = "cachier counts a bundler's old outputs, and the first machine had none"
	const ccacheVariables = "ccache may read any variable, since its settings can name one, so USER and LOGNAME count"
	const oneUser = "a proof covers only the users who have run the step"
	const configure = `./configure -q CFLAGS="-g -O2 -ffile-prefix-map=$PWD=."`
	const automake = "AC_INIT([example], [1])\nAM_INIT_AUTOMAKE([foreign subdir-objects])\nAM_MAINTAINER_MODE\nAC_PROG_CC\n%sAC_CONFIG_FILES([Makefile])\nAC_OUTPUT\n"
	scripts := func(name, command string) build {
		return build{affected: 1, reruns: map[stage]rerun{pulled: {2, oldOutputs}}, project: project{
			name: name, needs: "npm", npm: true, command: command, edit: "sed -i s/red/blue/ styles/main.css",
			files: files{
				"package.json":    `{"name": "example", "private": true, "scripts": {"build": "tsc && esbuild styles/main.css --minify --outfile=public/main.css --log-level=warning"}}` + "\n",
				"tsconfig.json":   `{"compilerOptions": {"outDir": "dist", "rootDir": "src", "types": []}, "include": ["src"]}` + "\n",
				"src/main.ts":     "export const word: string = \"one\";\n",
				"styles/main.css": "body { color: red }\n",
			},
		}}
	}
	meson := func(name, compiler string, reruns map[stage]rerun) build {
		setUp := "CC='" + compiler + `' meson setup build -Dc_args="-ffile-prefix-map=$PWD=."`
		return build{setUp: setUp, idle: ninjaIsIdle, affected: 2, reruns: reruns, project: project{
			name: name, needs: "meson ninja " + compiler, plainC: true, command: "ninja -C build -j1", edit: editC,
			files: c.with(files{"meson.build": "project('example', 'c')\n" +
				"executable('app', 'src/main.c', 'src/word.c', link_with: static_library('other', 'src/other.c'))\n"}),
			volatile: "meson-logs *.dat .ninja_log .ninja_deps",
		}}
	}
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
			name: "make", needs: "gcc make", quick: true, plainC: true, command: "make -j2 -s", edit: editC,
			files: c.with(files{"Makefile": "app: src/main.o src/word.o src/other.o\n\t$(CC) $^ -o $@\n"}),
		}},
		{idle: ninjaIsIdle, affected: 2, probes: true, project: project{
			name: "CMake with Ninja", needs: "gcc cmake ninja", plainC: true, command: "cmake -G Ninja -B build && cmake --build build -j1", edit: editC,
			files:    c.with(files{"CMakeLists.txt": "cmake_minimum_required(VERSION 3.16)\nproject(example C)\nadd_executable(app src/main.c src/word.c src/other.c)\n"}),
			volatile: "CMakeOutput.log CMakeConfigureLog.yaml .ninja_log .ninja_deps",
		}},
		meson("meson", "gcc", nil),
		// Meson chooses ccache by itself wherever that is installed.
		meson("meson with ccache", "ccache gcc", map[stage]rerun{elsewhere: {3, ccacheVariables}, pulled: {1, ccacheVariables}}),
		{setUp: configure, idle: "make -q app", affected: 2, project: project{
			name: "autotools", needs: "gcc make autoreconf automake", plainC: true, prepare: autoreconf, command: "make -j2 -s", edit: editC,
			files: c.with(files{
				"configure.ac": fmt.Sprintf(automake, ""),
				"Makefile.am":  "bin_PROGRAMS = app\napp_SOURCES = src/main.c src/word.c src/other.c\n",
			}),
			volatile: "config.log",
		}},
		// Libtool prints each command, so the order of the lines would vary with -j2.
		{setUp: configure, idle: "make -q app", affected: 6, project: project{
			name: "autotools with libtool", needs: "gcc make autoreconf automake libtoolize", plainC: true, prepare: autoreconf, command: "make -s", edit: editC,
			files: c.with(files{
				"configure.ac": fmt.Sprintf(automake, "LT_INIT\n"),
				"Makefile.am": "lib_LTLIBRARIES = libword.la\nlibword_la_SOURCES = src/word.c src/other.c\n" +
					"bin_PROGRAMS = app\napp_SOURCES = src/main.c\napp_LDADD = libword.la\n",
			}),
			volatile: "config.log",
		}},
		{idle: mapRustPaths + "! cargo build --offline 2>&1 | grep Compiling", affected: 2, project: project{
			name: "cargo", needs: "cargo", command: mapRustPaths + "cargo build -q --offline", prepare: "cargo generate-lockfile -q --offline",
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
		scripts("npm run", "npm run -s build"),
		scripts("pnpm", "node_modules/.bin/pnpm -s run build"),
		scripts("yarn", "node_modules/.bin/yarn -s run build"),
		{affected: 2, needsProof: true, reruns: map[stage]rerun{elsewhere: {3, oneUser}}, project: pipeline("a pipeline in bash", ">out/report.txt")},
		// A step that writes only to a pipe can't be proven, but --repeatable covers it.
		{affected: 2, flags: []string{"--repeatable", "total.py"}, project: pipeline("a pipeline with --repeatable", "| tee out/report.txt")},
	}
}

// stage is one of a row's builds.
type stage int

const (
	firstBuild stage = iota
	secondBuild
	thirdBuild
	editedBuild
	elsewhere // The other machine builds the first commit from clean.
	pulled    // Then it pulls the edit, which the first machine has built from clean, and builds what is out of date.
)

var stageNames = [...]string{"first", "second", "third", "edited", "another machine", "after a pull"}

// run takes the project to the given stage, and builds it after the words of wrapper.
func (b build) run(first, other *desk, s stage, wrapper ...string) (*desk, result) {
	d := first
	switch s {
	case firstBuild:
		d.beginJob(1, "first")
	case secondBuild, thirdBuild:
	case elsewhere:
		d = other
		d.beginJob(2, "first")
	case editedBuild:
		d.sit()
		d.pull("edit")
	case pulled:
		other.sit()
		other.pull("edit")
		return other, other.call(wrapper)
	}
	d.clean()
	d.sh(cmp.Or(b.setUp, ":"))
	return d, d.call(wrapper)
}

// try goes through the stages bare, and then with --steps. It returns how many steps were replayed in each.
func (b build) try(as account) (cells [len(stageNames)]string) {
	top := newTop()
	defer func() { rig.Check(os.RemoveAll(top)) }()
	first, other := newDesks(b.project, top, as)
	var bare [len(stageNames)]result
	for _, s := range []stage{firstBuild, elsewhere, editedBuild, pulled} {
		_, bare[s] = b.run(first, other, s)
		if bare[s].code != 0 {
			rig.Failf("%s: the bare build fails: %s%s", stageNames[s], bare[s].stdout, bare[s].stderr)
		}
	}
	bare[secondBuild], bare[thirdBuild] = bare[firstBuild], bare[firstBuild]
	if bare[editedBuild].differenceFrom(bare[firstBuild]) == "" {
		rig.Failf("the edit makes no difference to the bare build")
	}

	// inSteps requires the bare result, and that wanted accepts the numbers of steps that ran and were replayed.
	inSteps := func(s stage, want string, wanted func(ran, replayed int) bool) (ran int) {
		d, got := b.run(first, other, s, slices.Concat([]string{"cachier", "run", "-v", "--steps", "--root", "."}, b.help(), b.flags, []string{"--"})...)
		if difference := got.differenceFrom(bare[s]); difference != "" {
			rig.Failf("WRONG ANSWER (%s): %s", stageNames[s], difference)
		}
		// Before its summary, a build may say only which steps still need proof.
		messages := slices.DeleteFunc(got.messages, func(m string) bool { return b.needsProof && strings.Contains(m, "is not proven yet") })
		var replayed, steps int
		if _, err := fmt.Sscanf(strings.Join(messages, "; "), "%d of %d steps", &replayed, &steps); err != nil {
			rig.Failf("%s: %q", stageNames[s], messages)
		}
		d.sh(cmp.Or(b.idle, ":"))
		cells[s] = fmt.Sprintf("%d of %d", replayed, steps)
		log := func() string { return d.sh(fmt.Sprintf("cachier log --limit %d", steps)) }
		if !wanted(steps-replayed, replayed) {
			rig.Failf("%s: %s steps were replayed, want %s\n%s", stageNames[s], cells[s], want, log())
		}
		if *verbose {
			fmt.Fprintf(os.Stderr, "%s, %s: %s\n%s\n", b.name, stageNames[s], cells[s], log())
		}
		return steps - replayed
	}
	anyNumber := func(int, int) bool { return true }
	wantRuns := func(s stage, want int) {
		want += b.reruns[s].steps
		inSteps(s, fmt.Sprintf("all but %d", want), func(ran, replayed int) bool { return ran == want && (replayed > 0 || b.reruns[s].steps > 0) })
	}

	inSteps(firstBuild, "", anyNumber)
	probes, unproven := 0, 0
	switch {
	case b.needsProof:
		time.Sleep(time.Second) // A run that follows sooner proves nothing.
		inSteps(secondBuild, "none, as there is no proof", func(_, replayed int) bool { return replayed == 0 })
		unproven = b.affected // The other machine is only the second to run them on the edited files.
	case b.probes:
		probes = inSteps(secondBuild, "", anyNumber) // Their number depends on the tool's version.
	default:
		wantRuns(secondBuild, 0)
	}
	wantRuns(thirdBuild, probes)
	wantRuns(elsewhere, probes)
	wantRuns(editedBuild, probes+b.affected)
	wantRuns(pulled, unproven)
	return cells
}

// tryBuilds prints the table of builds, and counts their faults.
func tryBuilds(rows []build, as account) (faults int) {
	if len(rows) == 0 {
		return 0
	}
	fmt.Printf("\n| steps replayed | %s |\n|---%s|\n", strings.Join(stageNames[:], " | "), strings.Repeat("|---", len(stageNames)))
	var notes []string
	for _, b := range rows {
		var cells [len(stageNames)]string
		if err := rig.Try(func() { cells = b.try(as) }); err != nil {
			fmt.Fprintf(os.Stderr, "%s, in steps: %v\n", b.name, err)
			faults++
			continue
		}
		fmt.Printf("| %s | %s |\n", b.name, strings.Join(cells[:], " | "))
		for s, name := range stageNames {
			if r, ok := b.reruns[stage(s)]; ok {
				notes = append(notes, fmt.Sprintf("%s, %s: %d ran, because %s.", b.name, name, r.steps, r.why))
			}
		}
	}
	fmt.Printf("\n%s\n", strings.Join(notes, "\n"))
	return faults
}
