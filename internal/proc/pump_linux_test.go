package proc

import (
	"slices"
	"syscall"
	"testing"
)

// The wrapper is stopped, so that it finds both streams ready at once.
func TestOrderOfArrival(t *testing.T) {
	t.Parallel()
	for writes, want := range map[string][]Stream{
		"echo a; echo b >&2": {Stdout, Stderr},
		"echo b >&2; echo a": {Stderr, Stdout},
	} {
		r := newTrial(t, `wrap run sh -c 'kill -STOP $PPID; `+writes+`; kill -CONT $PPID'`).prints("a\n")
		if got := r.report().Order; !slices.Equal(got, want) {
			t.Errorf("%s: order %v, want %v", writes, got, want)
		}
	}
}

func TestQuietCommandLearnsThatItsReaderLeft(t *testing.T) {
	t.Parallel()
	r := newTrial(t, `echo a >log; wrap run tail -f log | head -1`).prints("a\n")
	equal(t, "exit", r.report().Exit, KilledBy(syscall.SIGPIPE))
	equal(t, "cut short", r.report().CutShort, true)
}
