//go:build unix

package proc

import (
	"time"

	"golang.org/x/sys/unix"
)

// keyboard copies the user's keystrokes to the command's pseudo-terminal. Pagers need this, because
// they read keys from the terminal that they write to. It reads nothing until the command turns off
// line editing on the pseudo-terminal, which is the only sign that the command wants keys.
type keyboard struct {
	terminal *terminal
	stop     pipe
	done     chan struct{}

	tty   int           // the user's terminal
	saved *unix.Termios // tty's original modes, while we have changed them
	typed bool          // some keys were passed on
}

// attachKeyboard starts passing keys to t. It returns nil if t is nil, if none of our standard streams
// is our controlling terminal, or if it can't create a pipe.
func attachKeyboard(t *terminal) *keyboard {
	if t == nil {
		return nil
	}
	k := &keyboard{terminal: t, tty: -1, done: make(chan struct{})}
	for _, fd := range []int{unix.Stdin, unix.Stderr, unix.Stdout} {
		if _, err := unix.IoctlGetInt(fd, unix.TIOCGPGRP); err == nil {
			k.tty = fd
			break
		}
	}
	if k.tty < 0 {
		return nil
	}
	var err error
	if k.stop, err = newPipe(); err != nil {
		return nil
	}
	go k.loop()
	return k
}

func (k *keyboard) loop() {
	// A change of terminal modes raises no event, so it has to be polled for.
	const checkEvery = 50 * time.Millisecond
	defer close(k.done)
	defer k.restore()
	buf := make([]byte, 256)
	for {
		fds := []unix.PollFd{{Fd: int32(k.stop.r.Fd()), Events: unix.POLLIN}}
		singleKeys := k.mirrorModes()
		if singleKeys {
			fds = append(fds, unix.PollFd{Fd: int32(k.tty), Events: unix.POLLIN})
		}
		if poll(fds, int(checkEvery.Milliseconds())) != nil || fds[0].Revents != 0 {
			return
		}
		if len(fds) > 1 && fds[1].Revents != 0 {
			n, _ := unix.Read(k.tty, buf)
			if n <= 0 {
				return
			}
			k.typed = true
			_, _ = k.terminal.r.Write(buf[:n])
		}
	}
}

// mirrorModes turns off line editing and echo on the user's terminal while the command wants single
// keys and we are in the foreground. Otherwise it restores the user's modes. It reports whether keys
// should be passed on now.
func (k *keyboard) mirrorModes() bool {
	if !k.terminal.wantsKeys() || !inForeground() {
		k.restore()
		return false
	}
	// Look each time: the shell resets the modes when the job is suspended.
	modes, err := unix.IoctlGetTermios(k.tty, ioctlGetTermios)
	if err != nil || modes.Lflag&unix.ICANON == 0 {
		return err == nil
	}
	k.saved = new(*modes)
	modes.Lflag &^= unix.ICANON | unix.ECHO
	modes.Iflag &^= unix.ICRNL
	modes.Cc[unix.VMIN], modes.Cc[unix.VTIME] = 1, 0
	return unix.IoctlSetTermios(k.tty, ioctlSetTermios, modes) == nil
}

func (k *keyboard) restore() {
	if k.saved != nil && inForeground() {
		_ = unix.IoctlSetTermios(k.tty, ioctlSetTermios, k.saved)
	}
	k.saved = nil
}

// detach stops passing keys, restores the modes of the user's terminal, and reports whether any keys
// were passed on. k may be nil.
func (k *keyboard) detach() bool {
	if k == nil {
		return false
	}
	_ = k.stop.w.Close()
	<-k.done
	k.stop.close()
	return k.typed
}
