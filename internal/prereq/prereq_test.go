package prereq

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

// An outcome is what became of a test.
type outcome struct{ end, reason, packages string }

func (o *outcome) Skip(...any)  { o.end = "skipped" }
func (o *outcome) Fatal(...any) { o.end = "failed" }

func (o *outcome) Attr(key, value string) {
	*map[string]*string{ReasonAttr: &o.reason, PackagesAttr: &o.packages}[key] = value
}

func TestAMissingProgramFailsOnlyInCI(t *testing.T) {
	for ci, want := range map[string]string{"": "skipped", "false": "skipped", "true": "failed", "1": "failed"} {
		t.Setenv("CI", ci)
		var got outcome
		if Program(&got, "no-such-program"); got.end != want {
			t.Errorf("with CI=%s the test %s, want %s", ci, got.end, want)
		}
	}
}

func TestASkippedTestSaysWhatToInstall(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("needs #! lines")
	}
	bin := t.TempDir()
	t.Setenv("CI", "")
	t.Setenv("PATH", bin)
	for name, script := range map[string]string{"cc": "echo no stdio.h; exit 1", "python3": `[ "$2" = "import os" ]`, "gcc": ""} {
		if err := os.WriteFile(filepath.Join(bin, name), []byte("#!/bin/sh\n"+script+"\n"), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct {
		need func(T)
		want outcome
	}{
		{func(t T) { Program(t, "pgrep") }, outcome{"skipped", "pgrep is not installed", "procps"}},
		{func(t T) { Program(t, "unheard-of") }, outcome{"skipped", "unheard-of is not installed", ""}},
		{func(t T) { File(t, "no/bash_completion") }, outcome{"skipped", "no/bash_completion is not installed", "bash-completion"}},
		{func(t T) { CCompiler(t, "cc") }, outcome{"skipped", "cc can't build a C program", "libc6-dev"}},
		{func(t T) { Python(t, "dbm") }, outcome{"skipped", "python3 lacks the module dbm", "python3"}},
		{func(t T) { File(t, bin); CCompiler(t, "gcc"); Python(t, "os") }, outcome{}},
	} {
		var got outcome
		if c.need(&got); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}
