//go:build unix

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/cachier-cli/cachier/internal/treetest"
)

// runner builds this program. The function that it returns runs it on a package in testdata, with bin first on PATH.
func runner(t *testing.T, bin string) func(pkg string, code int, want string) {
	t.Helper()
	program := filepath.Join(t.TempDir(), "test")
	build := exec.Command("go", "build", "-o", program, ".")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	treetest.Must(t, build.Run())
	return func(pkg string, code int, want string) {
		t.Helper()
		cmd := exec.Command(program, "./testdata/"+pkg)
		cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "CI=", "GOFLAGS=", "PATH="+bin+":"+os.Getenv("PATH"))
		output, _ := cmd.CombinedOutput()
		if got := cmd.ProcessState.ExitCode(); got != code || !regexp.MustCompile(`\A`+want+`\z`).Match(output) {
			t.Errorf("%s: exit code %d, want %d. It printed:\n%s\nwant:\n%s", pkg, got, code, output, want)
		}
	}
}

func TestSkipsAreCountedUntilTheyAreCured(t *testing.T) {
	bin := t.TempDir()
	run := runner(t, bin)
	const summary = `
Skipped tests: 4
    1  no/bash_completion is not installed
    1  not meant for this system
    2  unheard-of is not installed
To install what is missing, on Debian:
  sudo apt install bash-completion
`
	run("skips", 0, `ok .*/skips\t[\d.]+s\n`+summary)
	run("skips", 0, `ok .*/skips\t\(cached\)\n`+summary)
	treetest.Must(t, os.Symlink("/bin/sh", filepath.Join(bin, "unheard-of")))
	run("skips", 0, `ok .*\n\nSkipped tests: 2\n(?s:.*)`)
}

func TestFailuresAreShownWithoutTheNoise(t *testing.T) {
	run := runner(t, t.TempDir())
	const summary = `\nSkipped tests: 0\n`
	run("fails", 1, `--- FAIL: TestFails .*\n    fails_test.go:\d+: the cause\nFAIL\nFAIL\t.*/fails\t.*\n`+summary)
	run("crashes", 1, `--- UNFINISHED: TestCrashes\n.*: last words\npanic: the cause\n(?s:.*)FAIL\t.*/crashes\t.*\n`+summary)
	run("absent", 1, `(?s:.*)directory not found\nFAIL\t.*absent \[setup failed\]\n`+summary)
}
