//go:build unix

package proc

import (
	"errors"
	"io"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// stdinMonitor passes a pipe or socket on to the command, and finds out whether the command reads from
// it. Bytes that the command doesn't read stay in the source, for whichever process reads it next.
//
// The monitor copies the first bytes of the source into the pipe toChild, without removing them from
// the source. That pipe holds one page, so it polls as writable only when the command has emptied it.
// The monitor then removes those bytes from the source, and repeats. Where canPeek is false, the copy
// does remove the bytes, and they count as read at once.
type stdinMonitor struct {
	in      *Stdin
	toChild pipe // the command reads this
	stop    pipe // closed to end the loop
	buf     []byte
	pending int  // bytes copied to toChild that are still in the source
	passed  int  // bytes that the command has read
	wide    bool // toChild has been enlarged beyond a page

	// taken says that the command read some input, or that an error left this unknown. ended says that
	// the source reached its end.
	taken, ended bool
	// abandoned says that the command outlives us, so a relay must take over its input.
	abandoned atomic.Bool
}

// monitor starts a stdinMonitor on s, and returns the pipe that the command is to read.
func (s *Stdin) monitor() (openedStdin, error) {
	m := &stdinMonitor{in: s, buf: make([]byte, os.Getpagesize())}
	var err error
	if m.toChild, err = newPipe(); err != nil {
		return openedStdin{}, err
	}
	m.stop, err = newPipe()
	if err == nil {
		err = resizePipe(m.toChild.w, len(m.buf))
	}
	if err != nil {
		m.toChild.close()
		m.stop.close()
		return openedStdin{}, err
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		m.loop()
	}()
	return openedStdin{m.toChild.r, func(r *Result) {
		m.abandoned.Store(r.Abandoned)
		_ = m.stop.w.Close()
		<-done
		m.drainAndClose()
		r.StdinTaken, r.StdinEndedEmpty = m.taken, m.ended && !m.taken
	}}, nil
}

func (m *stdinMonitor) loop() {
	defer func() {
		if m.abandoned.Load() && !m.ended {
			m.consume(m.pending)
			_ = startRelay(m.in.file, m.toChild.w)
		}
		_ = m.toChild.w.Close()
	}()
	for m.await(m.in.fd(), unix.POLLIN) {
		n, err := m.in.peekInto(m.toChild.w, m.buf)
		switch {
		case errors.Is(err, unix.EAGAIN), errors.Is(err, unix.EINTR):
			continue
		case err != nil:
			m.taken = true // the command gets a false end of input, so the run must not be stored
			return
		case n == 0:
			m.ended = true
			return
		case canPeek:
			m.pending = n
		default:
			m.taken = true
		}
		if !m.awaitTaken() {
			return
		}
		m.consume(m.pending)
		m.widen()
	}
}

// widen enlarges toChild once the command has read a lot of input. Passing one page per round trip
// would limit it to about 125 MB/s.
func (m *stdinMonitor) widen() {
	const bulk = 4 * chunkSize
	if m.passed < bulk || len(m.buf) >= chunkSize {
		return
	}
	if err := resizePipe(m.toChild.w, chunkSize); err == nil {
		m.buf, m.wide = make([]byte, chunkSize), true
	}
}

// awaitTaken waits until the command has emptied toChild. It reports false if the run ended first.
func (m *stdinMonitor) awaitTaken() bool {
	fd := int(m.toChild.w.Fd())
	for began := time.Now(); m.await(fd, unix.POLLOUT); {
		if !m.wide || bytesAvailable(fd) == 0 {
			return true
		}
		// An enlarged pipe is writable before it is empty, so we have to poll. Pausing for a fraction
		// of the time spent so far bounds both the delay and the number of wake-ups. time.Sleep would
		// round the pause up to a millisecond.
		pause := unix.NsecToTimeval(int64(min(time.Since(began)/8+time.Microsecond, 20*time.Millisecond)))
		_, _ = unix.Select(0, nil, nil, nil, &pause)
	}
	return false
}

// await waits for an event on fd, and reports false if the run ended first.
func (m *stdinMonitor) await(fd int, event int16) bool {
	fds := []unix.PollFd{{Fd: int32(fd), Events: event}, {Fd: int32(m.stop.r.Fd()), Events: unix.POLLIN}}
	if err := poll(fds, -1); err != nil {
		m.taken = true
		return false
	}
	return fds[1].Revents == 0
}

// consume removes from the source the n bytes that the command has read.
func (m *stdinMonitor) consume(n int) {
	m.pending = 0
	if n > 0 {
		m.taken, m.passed = true, m.passed+n
		m.in.discard(m.buf[:n])
	}
}

// drainAndClose removes from the source the pending bytes that the command did read, and closes the
// monitor's pipes. It drains toChild rather than just count the bytes in it, so that a background
// process can't read them after the count.
func (m *stdinMonitor) drainAndClose() {
	if !m.abandoned.Load() {
		left, _ := io.Copy(io.Discard, m.toChild.r)
		m.consume(m.pending - int(left))
	}
	m.toChild.close()
	m.stop.close()
}
