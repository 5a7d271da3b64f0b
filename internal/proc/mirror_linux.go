package proc

import (
	"errors"
	"os"
	"os/signal"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// mirror makes an adopted process's recorded terminal act as the real terminal that it stands for. The modes that the
// process sets are set on the real terminal, and the real terminal's size is given to the recorded one.
//
// The process may read its keys from either terminal: curses reads stdin, and less reads the terminal that it writes to.
// A key can't be put back, so the mirror takes one only while the process is waiting to read the recorded terminal.
type mirror struct {
	terminal *terminal
	real     int      // the real terminal's descriptor
	slave    *os.File // our own opening of the process's side, which doesn't block
	stop     pipe
	done     chan struct{}

	size           unix.Winsize
	searched       time.Time // when isAwaited last looked through /proc
	typed, resized bool

	mu             sync.Mutex   // guards the rest, which the pump uses too
	initial, known unix.Termios // the recorded terminal's first modes, and those that were last passed on
	modesSet       bool
	continued      chan os.Signal
}

// newMirror gives t the modes of the real terminal. The caller must call finish.
func newMirror(t *terminal, real int) (*mirror, error) {
	slave, err := unix.Open(t.w.Name(), unix.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("open a terminal", err)
	}
	m := &mirror{terminal: t, real: real, done: make(chan struct{}), continued: make(chan os.Signal, 1)}
	m.slave = os.NewFile(uintptr(slave), t.w.Name())
	if m.stop, err = newPipe(); err != nil {
		_ = m.slave.Close()
		return nil, err
	}
	if modes, err := unix.IoctlGetTermios(real, unix.TCGETS); err == nil {
		modes.Oflag &^= unix.OPOST // The real terminal processes the output.
		_ = unix.IoctlSetTermios(slave, unix.TCSETS, modes)
	}
	if modes, err := unix.IoctlGetTermios(slave, unix.TCGETS); err == nil {
		m.initial, m.known = *modes, *modes
	}
	if size, err := unix.IoctlGetWinsize(slave, unix.TIOCGWINSZ); err == nil {
		m.size = *size
	}
	go m.loop()
	return m, nil
}

// loop polls, because no event tells of new modes or of a reader.
func (m *mirror) loop() {
	const longestPause = 50 // milliseconds
	defer close(m.done)
	for pause, keysWait := longestPause, false; ; {
		fds := []unix.PollFd{{Fd: int32(m.stop.r.Fd()), Events: unix.POLLIN}, {Fd: int32(m.real), Events: unix.POLLIN}}
		if keysWait {
			fds = fds[:1]
		}
		if poll(fds, pause) != nil || fds[0].Revents != 0 {
			return
		}
		m.passModes()
		m.passSize()
		pause = min(2*pause, longestPause)
		keysWait = pollNow(m.real, unix.POLLIN) != 0
		if keysWait && m.mayUseReal() && m.isAwaited() && m.passKeys() {
			pause = 1
		}
	}
}

// mayUseReal reports whether we can read the real terminal and set its modes without being stopped as a background job.
func (m *mirror) mayUseReal() bool {
	foreground, err := unix.IoctlGetUint32(m.real, unix.TIOCGPGRP)
	return err != nil || int(foreground) == Group()
}

// passModes makes the changes to the real terminal's modes that the process has made to the recorded one's. Other modes
// are left alone, since the process may have set those through its stdin.
func (m *mirror) passModes() {
	m.mu.Lock()
	defer m.mu.Unlock()
	now, err := unix.IoctlGetTermios(int(m.slave.Fd()), unix.TCGETS)
	if err != nil {
		return
	}
	now.Lflag = now.Lflag&^unix.EXTPROC | m.known.Lflag&unix.EXTPROC // passKeys sets this.
	was := m.known
	if *now == was && len(m.continued) == 0 {
		return
	}
	if !m.modesSet {
		m.modesSet = true
		signal.Notify(m.continued, unix.SIGCONT)
	}
	modes, err := unix.IoctlGetTermios(m.real, unix.TCGETS)
	if err != nil || !m.mayUseReal() {
		return
	}
	applyChanges(modes, &was, now)
	if len(m.continued) > 0 { // The shell reset the modes when the job was suspended.
		<-m.continued
		applyChanges(modes, &m.initial, now)
	}
	m.known = *now
	_ = unix.IoctlSetTermios(m.real, unix.TCSETS, modes)
}

// applyChanges gives modes each setting in which now differs from was.
func applyChanges(modes, was, now *unix.Termios) {
	merge := func(flags, was, now uint32) uint32 { return flags&^(was^now) | now&(was^now) }
	modes.Iflag = merge(modes.Iflag, was.Iflag, now.Iflag)
	modes.Lflag = merge(modes.Lflag, was.Lflag, now.Lflag)
	// OPOST is off on the recorded terminal from the start, so a process that restores its first modes doesn't mean that.
	modes.Oflag = merge(modes.Oflag, was.Oflag|unix.OPOST, now.Oflag|unix.OPOST)
	for i, c := range now.Cc {
		if c != was.Cc[i] {
			modes.Cc[i] = c
		}
	}
}

// passSize gives the recorded terminal a new size of the real one. It signals the processes that have it open, because
// the kernel's own signal came while they would still have found the old size.
func (m *mirror) passSize() {
	size, err := unix.IoctlGetWinsize(m.real, unix.TIOCGWINSZ)
	if err != nil || *size == m.size {
		return
	}
	m.size, m.resized = *size, true
	_ = unix.IoctlSetWinsize(int(m.slave.Fd()), unix.TIOCSWINSZ, size)
	for _, h := range m.holders() {
		_ = unix.Kill(h.pid, unix.SIGWINCH)
	}
}

func (m *mirror) holders() []holder {
	info, err := m.slave.Stat()
	if err != nil {
		return nil
	}
	holders, _ := newHolderSearch(info).next()
	return holders
}

// isAwaited reports whether a process is waiting for input from the recorded terminal.
func (m *mirror) isAwaited() bool {
	slave := int(m.slave.Fd())
	if pollNow(slave, unix.POLLIN) != 0 {
		return false
	}
	// A terminal serves one read at a time, so even a read of no bytes fails while another is under way.
	if _, err := unix.Read(slave, nil); errors.Is(err, unix.EAGAIN) {
		return true
	}
	// Keys may wait throughout a build, whose steps must not all keep searching /proc.
	m.mu.Lock()
	interactive := m.modesSet || m.typed
	m.mu.Unlock()
	if m.searched.IsZero() {
		m.searched = time.Now()
	}
	if !interactive && time.Since(m.searched) < time.Second {
		return false
	}
	m.searched = time.Now()
	return slices.ContainsFunc(m.holders(), holder.pollsForInput)
}

// passKeys moves one line or one key to the recorded terminal, and reports whether it did. What was typed after that
// stays, since it may be meant for the next program.
func (m *mirror) passKeys() bool {
	const escape, longestLine = 0x1b, 4096
	slave := int(m.slave.Fd())
	modes, err := unix.IoctlGetTermios(slave, unix.TCGETS)
	if err != nil || pollNow(m.real, unix.POLLIN) != unix.POLLIN {
		return false
	}
	keys, byLine := make([]byte, longestLine), modes.Lflag&unix.ICANON != 0
	want := 1
	if byLine {
		want = len(keys)
	}
	n, err := unix.Read(m.real, keys[:want])
	switch {
	case err != nil, n == 0 && !byLine:
		return false
	case n == 0:
		keys[0], n = modes.Cc[unix.VEOF], 1
	case !byLine && keys[0] == escape && bytesAvailable(m.real) > 0: // A key such as an arrow is a sequence.
		more, _ := unix.Read(m.real, keys[1:])
		n += max(more, 0)
	}
	// The real terminal has echoed and edited the keys, and EXTPROC keeps the recorded one from doing so again.
	if modes.Lflag&unix.EXTPROC == 0 {
		modes.Lflag |= unix.EXTPROC
		_ = unix.IoctlSetTermios(slave, unix.TCSETS, modes)
	}
	m.typed = true
	_, _ = m.terminal.r.Write(keys[:n])
	return true
}

// finish passes on the process's last modes, which stay as they would after the bare program, and frees m.
func (m *mirror) finish() {
	_ = m.stop.w.Close()
	<-m.done
	m.stop.close()
	m.passModes()
	m.mu.Lock()
	defer m.mu.Unlock()
	signal.Stop(m.continued)
	_ = m.slave.Close()
}
