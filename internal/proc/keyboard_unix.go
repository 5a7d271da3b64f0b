//go:build unix

package proc

import (
	"time"

	"golang.org/x/sys/unix"
)

// keyboard passes the user's keys to a command that reads them from the
// terminal that it writes to, as pagers do. It stays out of the way until the
// command turns off line editing there, which is the only sign that it will.
type keyboard struct {
	terminal *terminal
	stop     pipe
	done     chan struct{}

	tty   int           // the user's terminal
	saved *unix.Termios // its modes, while we have changed them
	typed bool
}

// attachKeyboard returns nil if there is no user at a terminal.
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
	// No event tells of a change of modes.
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

// mirrorModes makes the user's terminal give up single keys for as long as the
// command's does, and reports whether it does now.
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

// detach gives the user's terminal back, and reports whether keys were passed on.
func (k *keyboard) detach() bool {
	if k == nil {
		return false
	}
	_ = k.stop.w.Close()
	<-k.done
	k.stop.close()
	return k.typed
}
