//go:build unix

package e2e

import (
	"os"
	"os/signal"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/creack/pty"

	"github.com/cachier-cli/cachier/internal/prereq"
)

// A console is an interactive shell on a terminal, with a user at the keys.
type console struct {
	s   *sandbox
	tty *os.File

	mu     sync.Mutex
	unseen string
}

func newConsole(s *sandbox) *console {
	s.t.Helper()
	prereq.Program(s.t, "bash")
	cmd := s.command("bash", "--norc", "--noprofile", "--noediting", "-i")
	cmd.Env = append(cmd.Env, "PS1=ready> ", "TERM=xterm", "HISTFILE=")
	// A handler, unlike an inherited "ignore", leaves the shell's jobs the default.
	if signal.Ignored(syscall.SIGINT) {
		signal.Notify(make(chan os.Signal, 1), syscall.SIGINT)
	}
	tty, err := pty.StartWithSize(cmd, &pty.Winsize{Rows: 30, Cols: 200})
	check(s.t, err)
	c := &console{s: s, tty: tty}
	go c.listen()
	s.t.Cleanup(func() {
		_ = cmd.Wait()
		_ = tty.Close()
		if s.t.Failed() {
			c.mu.Lock()
			defer c.mu.Unlock()
			s.t.Logf("the terminal last showed %q", c.unseen)
		}
	})
	c.see("ready> ")
	return c
}

func (c *console) listen() {
	buf := make([]byte, 4096)
	for {
		n, err := c.tty.Read(buf)
		if err != nil {
			return
		}
		c.mu.Lock()
		c.unseen += string(buf[:n])
		c.mu.Unlock()
	}
}

func (c *console) press(keys string) *console {
	c.s.t.Helper()
	_, err := c.tty.WriteString(keys)
	check(c.s.t, err)
	return c
}

// enter types a command line, and passes over its echo.
func (c *console) enter(line string) *console {
	c.s.t.Helper()
	c.press(line + "\n").see(line + "\r\n")
	return c
}

// see waits for text to appear, and returns what came before it.
func (c *console) see(text string) (before string) {
	c.s.t.Helper()
	c.s.eventually("the terminal shows "+text, func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		head, rest, found := strings.Cut(c.unseen, text)
		if found {
			before, c.unseen = head, rest
		}
		return found
	})
	return before
}

// shows requires that exactly text appears before the next prompt.
func (c *console) shows(text string) {
	c.s.t.Helper()
	if got := c.see("ready> "); got != text {
		c.s.t.Fatalf("the terminal shows %q, want %q", got, text)
	}
}

// eachOutputMode runs test without --pty and with it.
func eachOutputMode(t *testing.T, test func(s *sandbox, c *console, run string)) {
	t.Helper()
	for name, run := range map[string]string{"pipes": "cachier run ", "pty": "cachier run --pty "} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSandbox(t)
			test(s, newConsole(s), run)
		})
	}
}

func TestTerminalIsNotInTheKey(t *testing.T) {
	t.Parallel()
	eachOutputMode(t, func(s *sandbox, c *console, run string) {
		c.enter(run + `-c 'test -t 0 && tally echo a'`).shows("a\r\n")
		c.enter(run + `-q -c 'test -t 0 && tally echo a'`).shows("a\r\n")
		s.sh(run + `-c 'test -t 0 && tally echo a'`).ok().prints("a\n")
		s.runs(1)
	})
}

func TestTrappedCtrlCIsNotStored(t *testing.T) {
	t.Parallel()
	eachOutputMode(t, func(s *sandbox, c *console, run string) {
		s.write("job", "#!/bin/sh\ntrap 'echo caught; exit 0' INT; echo started; while :; do sleep 0.02; done")
		for range 2 {
			c.enter(run + "--cache-exit any tally ./job; echo code $?").see("started")
			c.press("\x03").see("caught")
			c.see("code 0")
			c.see("ready> ")
		}
		s.runs(2)
	})
}

// A shell leaves a loop only if the job died of the signal.
func TestCtrlCEndsALoop(t *testing.T) {
	t.Parallel()
	eachOutputMode(t, func(s *sandbox, c *console, run string) {
		c.enter(`for i in 1 2; do ` + run + `-c 'tally echo started; exec sleep 600'; done`).see("started")
		c.press("\x03").see("ready> ")
		c.enter("echo $?").shows("130\r\n")
		s.runs(1)
	})
}

func TestPasswordPrompt(t *testing.T) {
	t.Parallel()
	eachOutputMode(t, func(s *sandbox, c *console, run string) {
		s.write("login", "#!/bin/sh\nexec </dev/tty; stty -echo; printf password: >/dev/tty; read x; stty echo; echo ${#x}")
		c.enter(run + "tally ./login").see("password:")
		c.press("secret\n").shows("6\r\n")
		c.enter(run + "-q tally ./login").shows("6\r\n")
		s.runs(1)
	})
}

func TestSuspendAndResume(t *testing.T) {
	t.Parallel()
	prereq.Program(t, "ps")
	eachOutputMode(t, func(s *sandbox, c *console, run string) {
		s.write("job", "#!/bin/sh\necho $$ >pid; echo started; read x; kill -TSTP $$; echo got $x")
		c.enter(run + "tally ./job").see("started")
		c.press("\x1a").see("Stopped")
		c.see("ready> ")
		// Until it has stopped too, the command's read could take our next key.
		s.eventually("the command stops", func() bool { return strings.Contains(s.sh("ps -o stat= -p $(cat pid)").stdout, "T") })
		c.enter("fg").see("./job")
		// Now the command alone stops, as a full-screen program would.
		c.press("a\n").see("Stopped")
		c.see("ready> ")
		c.enter("fg").see("got a")
		c.see("ready> ")
		c.enter(run + "-q tally ./job").shows("started\r\ngot a\r\n")
		s.runs(1)
	})
}

func TestPtyFollowsTheWindow(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	c := newConsole(s)
	s.write("job", "#!/bin/sh\nstty size <&2; until [ \"$(stty size <&2)\" = '40 120' ]; do sleep 0.02; done; echo resized")
	c.enter("cachier run --pty ./job").see("30 200\r\n")
	check(t, pty.Setsize(c.tty, &pty.Winsize{Rows: 40, Cols: 120}))
	c.shows("resized\r\n")
}

func TestPagerUnderPtyGetsKeysAndIsNotStored(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	c := newConsole(s)
	s.write("pager", "#!/bin/sh\nexec <&2; stty -icanon -echo; echo more; echo key $(dd bs=1 count=1 2>/dev/null)")
	modes := c.enter("stty -g").see("ready> ")
	for _, key := range []string{"q", "x"} {
		c.enter("cachier run --pty tally ./pager").see("more")
		c.press(key).see("key " + key)
		c.see("ready> ")
	}
	s.runs(2)
	c.enter("stty -g").shows(modes)
}

func TestQuitKeyMakesNoNoise(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("elsewhere Go's runtime answers SIGQUIT")
	}
	s := newSandbox(t)
	c := newConsole(s)
	_, holder := startHolder(s, heldCall)
	for call, sign := range map[string]string{heldCall: "waiting", "echo started; exec sleep 600": "started"} {
		c.enter("ulimit -c 0; cachier run -v -c '" + call + "'").see(sign)
		if shown := c.press("\x1c").see("ready> "); strings.Contains(shown, "goroutine") {
			t.Errorf("the terminal shows %q", shown)
		}
		c.enter("echo $?").shows("131\r\n")
	}
	s.write("go", "")
	holder().ok()
}

func TestWaiterSaysWhomItWaitsFor(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	c := newConsole(s)
	process, holder := startHolder(s, heldCall)
	unwatched := s.start(s.command("cachier", "run", "-c", heldCall))
	c.enter("cachier run -c '" + heldCall + "'").see(strconv.Itoa(process.Pid))
	s.write("go", "")
	c.see("result")
	holder().ok()
	unwatched().ok().prints("result\n")
	s.runs(1)
}

func TestUndeclaredHitSaysSoOnATerminal(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	s.write("in", "")
	c := newConsole(s)
	c.enter("cachier run tally echo a").shows("a\r\n")
	c.enter("cachier run tally echo a").see("a\r\ncachier: replayed a result from ")
	c.see(" ago; --trace or -i would notice edits\r\nready> ")
	for _, line := range []string{"cachier run -q tally echo a", "cachier run tally echo a | cat", "cachier run --ttl 1h tally echo a", "cachier get -- tally echo a"} {
		c.enter(line).shows("a\r\n")
	}
	s.runs(1)
	for _, flags := range []string{"-i in", "--optional-input in", "-e A", "--key k", "--key-cmd true"} {
		c.enter("cachier run " + flags + " -- tally echo a").shows("a\r\n")
		c.enter("cachier run " + flags + " -- tally echo a").shows("a\r\n")
	}
	c.enter("cachier run --ttl 1h tally echo b").shows("b\r\n")
	c.enter("cachier run tally echo b").shows("b\r\n") // the entry has the limit
}

func TestLongHashingShowsProgress(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	s.write("big", "")
	check(t, os.Truncate(s.path("big"), 1<<40)) // a hole, which nobody could hash in the time
	c := newConsole(s)
	c.enter("cachier run -i big -- true").see("cachier: hashing ")
	c.press("\x03").see("ready> ")
}
