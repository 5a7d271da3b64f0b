package e2e

import (
	"os"
	"syscall"
	"testing"

	"github.com/cachier-cli/cachier/internal/entry"
)

func TestATracedEntryMustMatchItsObservations(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		edit func(*entry.Entry)
		code int // of the import
		runs int
	}{
		"sound":       {func(*entry.Entry) {}, 0, 1},
		"another key": {func(e *entry.Entry) { e.Key[0]++ }, 125, 2},
		"other files": {func(e *entry.Entry) { e.TraceBlobs = nil }, 125, 2},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSandbox(t)
			const call = `cachier run --trace -x $TALLY -c 'tally echo made >out' && cat out && rm out`
			// The second cache has the file's content in any case.
			s.sh(`cachier run --dir $STATE/second -o mine -c 'echo made >mine'; ` + call).ok()
			s.importEdited(c.edit).exits(c.code)
			s.sh(call).exits(0).prints("made\n")
			s.runs(c.runs)
		})
	}
}

// Only the first write to a mapped page moves a file's times.
func TestAYoungFileOnStdinIsReadAgainAfterTheRun(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	s.write("in", "0")
	file, err := os.OpenFile(s.path("in"), os.O_RDWR, 0)
	check(t, err)
	defer file.Close()
	content, err := syscall.Mmap(int(file.Fd()), 0, 1, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED)
	check(t, err)
	defer func() { check(t, syscall.Munmap(content)) }()

	// However slow the machine, the file is young by this clock.
	s.setenv("FAKE_CLOCK_SHIFT", "-1h")
	const call = `cachier run -c 'tally await go; cat' <in`
	content[0] = '1'
	wait := s.start(s.command("sh", "-c", call))
	s.eventually("the command starts", func() bool { return s.runCount() == 1 })
	content[0] = '2'
	s.write("go", "")
	wait().prints("2").warns(1)
	content[0] = '1'
	s.sh(call).prints("1")
	s.runs(2)
}
