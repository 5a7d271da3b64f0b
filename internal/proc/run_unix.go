//go:build unix

package proc

import (
	"errors"
	"os"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

func run(c Command, stdin *os.File) (r Result, err error) {
	var out *pump
	stdout, stderr := c.Streams.file(Stdout), c.Streams.file(Stderr)
	if c.captures() {
		if out, err = newPump(c); err != nil {
			return r, err
		}
		stdout, stderr = out.childEnds()
	}
	signals := catchSignals(c.PTY)
	defer func() { r.Interrupted = signals.stop() }()

	// On Linux the command is killed when the thread that started it exits (see childAttr), so keep
	// that thread alive.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	began := time.Now()
	pid, err := start(c, stdin, stdout, stderr)
	if err != nil {
		if out != nil {
			out.close()
		}
		return r, err
	}
	drained := make(chan struct{})
	if out != nil {
		signals.terminal = out.terminal
		go func() {
			defer close(drained)
			out.run()
		}()
	}

	keys := attachKeyboard(signals.terminal)
	r.Exit = signals.forwardWhile(pid, func() Exit { return wait(pid) })
	r.Duration = time.Since(began)
	r.Typed = keys.detach()
	if out != nil {
		_ = out.exited.w.Close()
		delivered := signals.await(drained, &r.Exit)
		if delivered {
			r.CutShort, r.Survivor = out.cutShort, out.survivor
		} else {
			r.CutShort = true
		}
		out.sink.finish(&r)
	}
	return r, nil
}

// wait waits for process pid, and returns how it ended. If the process suspends itself while we are in
// the foreground, wait suspends us too.
func wait(pid int) Exit {
	// settle is long enough for a Ctrl-Z that went to the whole group to have stopped us as well.
	const settle = 100 * time.Millisecond
	options := unix.WUNTRACED
	for {
		var status unix.WaitStatus
		changed, err := unix.Wait4(pid, &status, options, nil)
		options = unix.WUNTRACED
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return KilledBy(syscall.SIGKILL) // we can't tell how it ended, so don't report success
		case changed == 0:
			// The command is still stopped and we are not, so it suspended only itself, as full-screen
			// programs do. The shell takes the terminal back only if we stop too.
			_ = unix.Kill(unix.Getpid(), unix.SIGTSTP)
		case status.Exited():
			return Exit{Code: status.ExitStatus()}
		case status.Signaled():
			return KilledBy(status.Signal())
		case status.Stopped() && status.StopSignal() == unix.SIGTSTP && inForeground():
			time.Sleep(settle)
			options |= unix.WCONTINUED | unix.WNOHANG
		}
	}
}

// Group returns the id of our process group, which the calls of one pipeline share.
func Group() int { return unix.Getpgrp() }
