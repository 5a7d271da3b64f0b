//go:build unix

package proc

import (
	"fmt"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
)

// terminal is a pseudo-terminal for a command's output: the command writes w
// and we read r. It is not the command's controlling terminal. That stays the
// user's, so Ctrl-C, Ctrl-Z and password prompts work as they do without it.
type terminal struct{ pipe }

func openTerminal(size *unix.Winsize) (*terminal, error) {
	master, slave, err := pty.Open()
	if err != nil {
		return nil, fmt.Errorf("open a terminal: %w", err)
	}
	t := &terminal{pipe{master, slave}}
	modes, err := unix.IoctlGetTermios(int(slave.Fd()), ioctlGetTermios)
	if err == nil {
		// Don't turn "\n" into "\r\n". If the output goes on to a terminal, that terminal does so
		// itself.
		modes.Oflag &^= unix.OPOST
		err = unix.IoctlSetTermios(int(slave.Fd()), ioctlSetTermios, modes)
	}
	if err != nil {
		t.close()
		return nil, fmt.Errorf("set up a terminal: %w", err)
	}
	_ = unix.IoctlSetWinsize(int(slave.Fd()), unix.TIOCSWINSZ, size)
	return t, nil
}

// control calls f with the descriptor of the master side, unless the pump has closed it.
func (t *terminal) control(f func(fd int)) {
	if conn, err := t.r.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) { f(int(fd)) })
	}
}

// resize gives t the size of the user's window.
func (t *terminal) resize() {
	t.control(func(fd int) { _ = unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, windowSize()) })
}

// wantsKeys reports whether the command has turned off t's line editing.
func (t *terminal) wantsKeys() (wants bool) {
	t.control(func(fd int) {
		modes, err := unix.IoctlGetTermios(fd, ioctlGetTermios)
		wants = err == nil && modes.Lflag&unix.ICANON == 0
	})
	return wants
}

func windowSize() *unix.Winsize {
	for _, fd := range []int{unix.Stdout, unix.Stderr, unix.Stdin} {
		if size, err := unix.IoctlGetWinsize(fd, unix.TIOCGWINSZ); err == nil && size.Col > 0 {
			return size
		}
	}
	return &unix.Winsize{Row: 24, Col: 80}
}

// inForeground reports whether our process group is the foreground group of our controlling terminal.
func inForeground() bool {
	tty, err := unix.Open("/dev/tty", unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Close(tty) }()
	group, err := unix.IoctlGetInt(tty, unix.TIOCGPGRP)
	return err == nil && group == Group()
}
