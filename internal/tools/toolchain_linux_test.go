package tools

import (
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/prereq"
)

// spy is a library that logs each variable that a program asks for, after the program's path.
const spy = `#define _GNU_SOURCE
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
char *getenv(const char *name) {
	char self[4096] = "";
	int log = open("asked", O_WRONLY | O_APPEND | O_CREAT, 0600);
	if (readlink("/proc/self/exe", self, sizeof self - 1) > 0) dprintf(log, "%s %s\n", self, name);
	close(log);
	for (char **v = environ; *v; v++)
		if (!strncmp(*v, name, strlen(name)) && (*v)[strlen(name)] == '=') return *v + strlen(name) + 1;
	return 0;
}
char *secure_getenv(const char *name) { return getenv(name); }
`

func TestTheRealToolsReadOnlyTheirListedVariables(t *testing.T) {
	prereq.CCompiler(t, "gcc")
	prereq.Program(t, "clang")
	prereq.Program(t, "ld.lld")
	// These have rules of their own, or choose nothing but how many processes to use. LLVM asks for "bar" only to keep some code linked in.
	const elsewhere = "PATH PWD TERM* COLUMNS LINES NO_COLOR LANG* LC_* LD_* POSIXLY_CORRECT TZ MAKE MAKEFLAGS bar"
	dir := t.TempDir()
	shell := exec.Command("sh", "-ec", `printf %s "$0" | gcc -shared -fPIC -xc - -o spy.so
		echo 'int main(void) { int unused; return 0; }' >a.c
		export LD_PRELOAD=$PWD/spy.so
		for cc in gcc clang; do $cc -Wall -g -O2 -MD -c a.c; $cc a.o; $cc -shared a.o; done
		gcc -flto -c a.c; gcc -flto a.o; clang -fuse-ld=lld a.c; gcc -fuse-ld=gold a.c
		ar rc a.a a.o; ranlib a.a; nm a.out; objdump -d a.out; readelf -a a.out; size a.out; strings a.out; objcopy a.out b; strip b`, spy)
	shell.Dir = dir
	if said, err := shell.CombinedOutput(); err != nil {
		t.Fatalf("%v: %.2000s", err, said)
	}
	asked, err := os.ReadFile(filepath.Join(dir, "asked"))
	if err != nil || !strings.Contains(string(asked), "cc1 CPATH\n") {
		t.Fatalf("the spy saw nothing: %v", err)
	}
	for _, line := range slices.Compact(slices.Sorted(strings.Lines(string(asked)))) {
		executable, name, _ := strings.Cut(strings.TrimSpace(line), " ")
		p := Project{dir}.Identify(Exec{Executable: executable})
		listed := slices.ContainsFunc(strings.Fields(p.Variables()+" "+elsewhere), func(glob string) bool {
			matches, _ := path.Match(glob, name)
			return matches
		})
		// A compiler's sources decide whether SOURCE_DATE_EPOCH counts.
		if !listed && (name != "SOURCE_DATE_EPOCH" || !p.Compiles) {
			t.Errorf("%s reads %s", executable, name)
		}
	}
}

func TestFillBreaksLinesAsTheToolsDo(t *testing.T) {
	const sources = `for n in $(seq 1 3 90) $(seq 40 -1 1); do h=$(printf "%0${n}d" $n); : >$h; echo "#include \"$h\""; done >a.c; tr '#' . <a.c >a.s; `
	for command, layout := range map[string]Layout{"gcc -MM -MP a.c": GCCLines, "clang -MM -MP a.c": ClangLines, "as --MD a.d a.s; cat a.d": AssemblerLines} {
		prereq.Program(t, strings.Fields(command)[0])
		shell := exec.Command("sh", "-ec", sources+command)
		shell.Dir = t.TempDir()
		want, err := shell.Output()
		if got := layout.Fill(strings.ReplaceAll(string(want), "\\\n", "")); err != nil || got != string(want) {
			t.Errorf("%s: %v\n got %s\nwant %s", command, err, got, want)
		}
	}
}
