//go:build unix

package e2e

import (
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/creack/pty"
)

// A display is an 80-column terminal, and all that has been shown on it.
type display struct {
	keyboard io.Writer
	// close waits for the program, and returns its exit code.
	close func() int

	mu   sync.Mutex
	text strings.Builder
}

func (d *display) Write(p []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.text.Write(p)
}

func (d *display) shown() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.text.String()
}

// display starts cmd with a terminal for each stream that it has not set.
func (s *sandbox) display(cmd *exec.Cmd) *display {
	s.t.Helper()
	terminal, err := pty.StartWithAttrs(cmd, &pty.Winsize{Rows: 24, Cols: 80}, nil)
	check(s.t, err)
	d := &display{keyboard: terminal}
	var reading sync.WaitGroup
	reading.Go(func() { _, _ = io.Copy(d, terminal) })
	d.close = func() int {
		defer terminal.Close()
		code, err := exitCode(cmd.Wait())
		check(s.t, err)
		reading.Wait()
		return code
	}
	return d
}

func TestColourAndBarsOnlyOnATerminal(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	s.sh("cachier run true; cachier run true").ok()
	stats := func() string {
		d := s.display(s.command("cachier", "stats"))
		d.close()
		return d.shown()
	}
	if piped := s.cachier("stats").ok().stdout; strings.ContainsAny(piped, "\x1b█") {
		t.Errorf("in a pipe: %q", piped)
	}
	if shown := stats(); !strings.Contains(shown, "\x1b[32m█") {
		t.Errorf("on a terminal: %q", shown)
	}
	s.setenv("NO_COLOR", "1")
	if shown := stats(); strings.Contains(shown, "\x1b") || !strings.Contains(shown, "█") {
		t.Errorf("with NO_COLOR: %q", shown)
	}
}

func TestClearAsksAtATerminal(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	for _, c := range []struct {
		answer     string
		code, runs int
	}{{"\n", 1, 1}, {"no\n", 1, 1}, {"y\n", 0, 2}} {
		s.cachier("run", "tally").ok()
		d := s.display(s.command("cachier", "clear"))
		s.eventually("it asks", func() bool { return strings.Contains(d.shown(), "[y/N]") })
		_, err := io.WriteString(d.keyboard, c.answer)
		check(t, err)
		if code := d.close(); code != c.code {
			t.Errorf("%q: exit code %d", c.answer, code)
		}
		s.cachier("run", "tally").ok()
		s.runs(c.runs)
	}
}

func TestLongWorkShowsProgress(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	s.cachier("run", "head", "-c", "1000000", "/dev/urandom").ok()
	rest := s.cachier("export", "-").ok().stdout

	r, w, err := os.Pipe()
	check(t, err)
	cmd := s.command("cachier", "import", "--dir", s.path("second"), "-")
	cmd.Stdin = r
	d := s.display(cmd)
	check(t, r.Close())
	// The file trickles in until the progress shows.
	s.eventually("progress is shown", func() bool {
		_, err := io.WriteString(w, rest[:100])
		check(t, err)
		rest = rest[100:]
		return strings.Contains(d.shown(), "cachier: importing")
	})
	_, err = io.WriteString(w, rest)
	check(t, err)
	check(t, w.Close())
	wiped := regexp.MustCompile(" {20}[\b\r]+imported 1 entry")
	if code := d.close(); code != 0 || !wiped.MatchString(d.shown()) {
		t.Errorf("exit code %d, and the progress should be wiped: %q", code, d.shown())
	}
}
