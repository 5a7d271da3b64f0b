// Package prereq decides what becomes of a test that lacks something it needs:
// it is skipped on a developer's machine, and fails in CI. A skipped test
// records what it lacks, and scripts/test sums that up for make test.
//
// A test that doesn't apply to a system or an architecture lacks nothing, and
// uses a build tag or a plain skip.
package prereq

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// The attributes of a skipped test, as go test -json reports them.
const (
	ReasonAttr   = "missing" // why the test can't run
	PackagesAttr = "install" // the Debian packages that it needs, if they are known
)

// MachineVar names a variable that scripts/test changes whenever software is installed.
const MachineVar = "PREREQ_MACHINE"

// T is a test in Go, or a script.
type T interface {
	Attr(key, value string)
	Skip(...any)
	Fatal(...any)
}

// Required reports whether every test must run.
func Required() bool {
	ci := os.Getenv("CI")
	return ci != "" && ci != "false"
}

// Missing ends a test that can't run. The reason's first line goes into the summary.
func Missing(t T, format string, args ...any) {
	reason := fmt.Sprintf(format, args...)
	if Required() {
		t.Fatal("in CI every test must run, and this one can't: " + reason)
		return
	}
	// go test ignores files outside the module, and would go on replaying this skip
	// after the cure. It does run a test again when a variable that the test read has changed.
	_ = os.Getenv(MachineVar)
	firstLine, _, _ := strings.Cut(reason, "\n")
	t.Attr(ReasonAttr, strings.TrimSpace(firstLine))
	t.Skip(reason)
}

// NotInstalled ends a test that has looked for a program or a file in vain.
func NotInstalled(t T, name string) {
	missingPackages(t, debianPackages[filepath.Base(name)], name+" is not installed")
}

func missingPackages(t T, packages, reason string) {
	if packages != "" {
		t.Attr(PackagesAttr, packages)
	}
	Missing(t, "%s", reason)
}

// Program returns the path of a program that the test needs.
func Program(t T, name string) string {
	path, err := exec.LookPath(name)
	if err != nil {
		NotInstalled(t, name)
	}
	return path
}

// File requires a file that some package installs.
func File(t T, path string) {
	if _, err := os.Stat(path); err != nil {
		NotInstalled(t, path)
	}
}

// CCompiler requires a compiler that can build a program with these flags.
// The C library's headers and archives are installed apart from the compiler.
func CCompiler(t T, compiler string, flags ...string) {
	build := exec.Command(Program(t, compiler), append(flags, "-x", "c", "-o", os.DevNull, "-")...)
	build.Stdin = strings.NewReader("#include <stdio.h>\nint main(void) { return 0; }\n")
	if output, err := build.CombinedOutput(); err != nil {
		missingPackages(t, "libc6-dev", fmt.Sprintf("%s can't build a C program\n%s", compiler, output))
	}
}

// Python requires a python3 that has this module of the standard library. A minimal Python lacks most of them.
func Python(t T, module string) {
	if exec.Command(Program(t, "python3"), "-c", "import "+module).Run() != nil {
		missingPackages(t, "python3", "python3 lacks the module "+module)
	}
}
