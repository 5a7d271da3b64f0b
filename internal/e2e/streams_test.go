package e2e

import (
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"runtime"
	"strings"
	"testing"
)

func TestBytesComeBackExactly(t *testing.T) {
	t.Parallel()
	for _, size := range []int{0, 1, 32<<10 - 1, 32<<10 + 1, 1<<20 + 3} {
		s := newSandbox(t)
		noise := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
		out, errOut := "\x00\xff\r\n"+string(noise), string(noise)+"\xc3"
		s.write("out", out)
		s.write("err", errOut)
		for range 2 {
			if got := s.cachier("run", "-c", "tally cat out; cat err >&2").exits(0).prints(out).stderr; got != errOut {
				t.Fatalf("size %d: stderr differs", size)
			}
		}
		s.runs(1)
	}
}

// The command writes each line only when the one before has come through.
func TestStreamsAreLiveAndKeepTheirOrder(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	s.write("talk", `say() { echo $1 >&$2; until grep -q $1 "$LOG"; do sleep 0.01; done; }
		say a 2; say b 1; say c 2; say d 1`)
	s.setenv("LOG", s.path("log"))
	for range 2 {
		s.sh("cachier run tally sh talk >log 2>&1; cat log").prints("a\nb\nc\nd\n")
	}
	s.runs(1)
}

func TestMemoryIsFlat(t *testing.T) {
	t.Parallel()
	if underWine() {
		t.Skip("memory isn't measured there, and pipes are too slow for this size")
	}
	const size, limit = 192 << 20, 64 << 20
	s := newSandbox(t)
	input := func() io.Reader { return io.LimitReader(rand.NewChaCha8([32]byte{}), size) }
	want := sha256.New()
	_, err := io.Copy(want, input())
	check(t, err)
	for _, what := range []string{"miss", "hit"} {
		got := sha256.New()
		cmd := s.command("cachier", "run", "--stdin", "tally", "cat")
		memory := &peakWatcher{Writer: got, pid: make(chan int, 1)}
		cmd.Stdin, cmd.Stdout = input(), memory
		wait := s.start(cmd)
		memory.pid <- cmd.Process.Pid
		wait().ok()
		if string(got.Sum(nil)) != string(want.Sum(nil)) {
			t.Errorf("%s: the output differs", what)
		}
		if peak := memory.peak; runtime.GOOS == "linux" && (peak == 0 || peak > limit) {
			t.Errorf("%s: peak memory is %d bytes for %d of output", what, peak, size)
		}
	}
	s.runs(1)
}

// peakWatcher notes a process's peak memory while it writes. Its rusage won't do:
// that starts from the peak of the process that forked it.
type peakWatcher struct {
	io.Writer
	pid  chan int // holds one, once the process has started
	peak int
}

func (w *peakWatcher) Write(p []byte) (int, error) {
	pid := <-w.pid
	w.pid <- pid
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if _, rest, ok := strings.Cut(string(status), "VmHWM:"); ok {
		var kilobytes int
		_, _ = fmt.Sscan(rest, &kilobytes)
		w.peak = max(w.peak, kilobytes<<10)
	}
	return w.Writer.Write(p)
}
