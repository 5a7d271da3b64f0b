// Package prereq decides what becomes of a test that lacks something it needs:
// it is skipped on a developer's machine, and fails in CI.
//
// A test that doesn't apply to a system or an architecture lacks nothing, and
// uses a build tag or a plain skip.
package prereq

import (
	"fmt"
	"os"
	"os/exec"
)

// T is a test in Go, or a script.
type T interface {
	Skip(...any)
	Fatal(...any)
}

// Required reports whether every test must run.
func Required() bool {
	ci := os.Getenv("CI")
	return ci != "" && ci != "false"
}

// Missing ends a test that can't run, for the reason given.
func Missing(t T, format string, args ...any) {
	reason := fmt.Sprintf(format, args...)
	if Required() {
		t.Fatal("in CI every test must run, and this one can't: " + reason)
	} else {
		t.Skip(reason)
	}
}

// Program returns the path of a program that the test needs.
func Program(t T, name string) string {
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, "%s is not installed", name)
	}
	return path
}
