//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

func traceRows() []row {
	return []row{
		{name: "trace-miss", about: "a traced miss of a C build of 12 files", must: 1.35, aim: 1.1, rounds: 9, setUp: tracedBuild},
		{name: "trace-hit", about: "a traced hit of one compile", must: 3, rounds: 200, setUp: tracedCompile},
	}
}

func needLinux() {
	if runtime.GOOS != "linux" {
		rig.Failf("%w: tracing needs Linux", errSkipped)
	}
}

// cProject writes small sources that each include four standard headers. Finding
// headers is most of what a tracer sees, so larger sources would flatter it.
func (b *bench) cProject(files int) {
	needLinux()
	need("cc")
	need("make")
	rig.Write(b.path("src/common.h"), "#include <math.h>\n#include <stdio.h>\n#include <stdlib.h>\n#include <string.h>\n")
	objects := ""
	for file := range files {
		var source strings.Builder
		source.WriteString("#include \"common.h\"\n")
		for i := range 12 {
			fmt.Fprintf(&source, `double sum_%d_%d(const double *a, int n) {
	double s = 0;
	for (int i = 0; i < n; i++) {
		s += sqrt(a[i]) * %[2]d;
		if (s > i) printf("%%f\n", s);
	}
	return s;
}
`, file, i)
		}
		if file == 0 {
			source.WriteString("int main(void) { return 0; }\n")
		}
		rig.Write(b.path(fmt.Sprintf("src/f%d.c", file)), source.String())
		objects += fmt.Sprintf(" f%d.o", file)
	}
	rig.Write(b.path("src/Makefile"), "CFLAGS = -O2\napp:"+objects+"\n\t$(CC) $^ -lm -o $@\n%.o: %.c\n\t$(CC) $(CFLAGS) -c $<\n")
	rig.Write(b.path("src/cached.mk"), "%: SHELL = cachier\n%: .SHELLFLAGS = run --trace -c\ninclude Makefile\n")
	settle()
}

func (b *bench) cleanC() {
	for _, object := range rig.Must(filepath.Glob(b.path("src/*.o"))) {
		b.remove("src/" + filepath.Base(object))
	}
	b.remove("src/app")
}

func (b *bench) wantHits(n int, env ...string) {
	var got struct{ Hits int }
	rig.Check(json.Unmarshal(rig.Must(b.cachier("stats", "--json").with(env...).command().Output()), &got))
	if got.Hits != n {
		rig.Failf("%d calls hit, want %d", got.Hits, n)
	}
}

func tracedBuild(b *bench) contest {
	const files = 12
	b.cProject(files)
	src, builds := b.path("src"), 0
	miss := func(label string, p process) side {
		return side{label: label, before: b.cleanC, run: func() sample {
			builds++
			return p.in(src).with("BUILD=" + strconv.Itoa(builds)).run()
		}}
	}
	c := contest{
		ours:     miss("cachier", b.cachier("run", "--trace", "make", "-s")),
		baseline: miss("make", b.process("make", "-s")),
		peers:    []side{miss("cachier, each recipe by itself", b.process("make", "-s", "-f", "cached.mk"))},
		// One entry for the whole build, and one for each recipe.
		verify: func(rounds int) { wantEntries(b.cachier("stats", "--json"), rounds*(1+files+1)) },
	}
	if installed("strace") {
		strace := b.process("strace", "-f", "--seccomp-bpf", "-e", "trace=%file", "-o", "/dev/null", "make", "-s")
		c.peers = append(c.peers, miss("strace, on file calls", strace))
	}
	return c
}

func tracedCompile(b *bench) contest {
	need("ccache")
	b.cProject(1)
	src := b.path("src")
	clean := func() { b.remove("src/f0.o") }
	ours := b.cachier("run", "--trace", "cc", "-O2", "-c", "f0.c").in(src).primed()
	clean()
	ccache := b.process("ccache", "cc", "-O2", "-c", "f0.c").in(src).primed()
	return contest{
		ours:     ours.side().after(clean),
		baseline: ccache.side().after(clean),
		verify:   func(rounds int) { b.wantHits(rounds) },
	}
}
