package e2e

import (
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/prereq"
)

func TestACommandThatTracingDisturbedStaysUntracedAfterAMonth(t *testing.T) {
	t.Parallel()
	strace := prereq.Program(t, "strace")
	s := newSandbox(t)
	remembered := func() bool {
		return strings.Contains(s.cachier("run", "--trace", "--", strace, "-o", "/dev/null", "true").stderr, "tracing disturbed this command before")
	}
	if remembered() {
		t.Fatal("the first call was not traced")
	}
	s.setenv("FAKE_CLOCK_SHIFT", "744h")
	s.cachier("gc").exits(0)
	if !remembered() {
		t.Error("gc dropped the note")
	}
}
