//go:build unix

package proc

import (
	"errors"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// outputPipe carries one output stream from the command, which writes to w, to us.
type outputPipe struct {
	pipe
	stream  Stream
	fd      int       // r's descriptor
	to      int       // the descriptor of our own stream, to which the output is copied
	passed  int64     // bytes copied so far
	closeAt time.Time // when to close the pipe; zero until our own reader has left

	beforeWrite func() // if set, is called before bytes are copied
}

// pump moves a command's output to a sink. One loop serves both streams, so
// they reach it in the order of their arrival.
type pump struct {
	sink     *sink
	poller   *poller
	pipes    []*outputPipe // those still open
	exited   pipe          // its write end is closed when the command has ended, to wake the loop
	terminal *terminal     // This is nil if the command writes only to pipes.
	buf      []byte

	cutShort, survivor bool
}

// newPump creates the pipes for c's output. They are added to the poller before the command starts, so
// that even its first writes are kept in order.
func newPump(c Command) (p *pump, err error) {
	p = &pump{sink: newSink(c), buf: make([]byte, chunkSize)}
	if p.poller, err = newPoller(); err != nil {
		return nil, err
	}
	if err = p.open(c); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *pump) open(c Command) (err error) {
	if p.exited, err = newPipe(); err != nil {
		return err
	}
	if err = p.poller.add(int(p.exited.r.Fd())); err != nil {
		return err
	}
	if c.PTY {
		if p.terminal, err = openTerminal(windowSize()); err != nil {
			return err
		}
		return p.add(Stdout, p.terminal.pipe)
	}
	for _, s := range []Stream{Stdout, Stderr} {
		ends, err := p.newEnds(c, s)
		if err != nil {
			return err
		}
		err = p.add(s, ends)
		if err != nil || c.Merged {
			return err
		}
	}
	return nil
}

// newEnds returns a pipe for one of c's streams, or a terminal that is as large as the stream's own.
func (p *pump) newEnds(c Command, s Stream) (pipe, error) {
	if !c.KeepTerminals || !IsTerminal(c.Streams.file(s)) {
		return newPipe()
	}
	size, err := unix.IoctlGetWinsize(int(c.Streams.file(s).Fd()), unix.TIOCGWINSZ)
	if err == nil {
		p.terminal, err = openTerminal(size)
	}
	if err != nil {
		return pipe{}, err
	}
	return p.terminal.pipe, nil
}

func (p *pump) add(s Stream, ends pipe) error {
	op := &outputPipe{pipe: ends, stream: s, fd: int(ends.r.Fd()), to: int(p.sink.to.file(s).Fd())}
	p.pipes = append(p.pipes, op)
	p.poller.addWriter(op.to)
	return p.poller.add(op.fd)
}

// childEnds returns the command's stdout and stderr.
func (p *pump) childEnds() (stdout, stderr *os.File) {
	return p.pipes[0].w, p.pipes[len(p.pipes)-1].w
}

// drop closes op, and stops polling it.
func (p *pump) drop(op *outputPipe) {
	p.poller.remove(op.fd)
	op.close()
	p.pipes = slices.DeleteFunc(p.pipes, func(c *outputPipe) bool { return c == op })
}

func (p *pump) close() {
	for len(p.pipes) > 0 {
		p.drop(p.pipes[0])
	}
	p.exited.close()
	p.poller.close()
}

// run copies the command's output until every pipe has ended or been handed to a relay. Call it once
// the command has started.
func (p *pump) run() {
	defer p.close()
	for _, op := range p.pipes {
		_ = op.w.Close()
	}
	var handOffAt time.Time
	for len(p.pipes) > 0 {
		ready, err := p.poller.wait(p.timeout(handOffAt))
		if err != nil {
			p.cutShort = true
			return
		}
		for _, fd := range ready {
			if fd == int(p.exited.r.Fd()) {
				handOffAt = time.Now().Add(linger)
			}
			p.serve(fd)
		}
		p.closeUnread()
		if due(handOffAt) {
			p.handOffToRelays()
			handOffAt = time.Time{}
		}
	}
}

func due(t time.Time) bool { return !t.IsZero() && !time.Now().Before(t) }

// timeout returns the milliseconds until the earliest of next and the pipes' closeAt times, or -1 if
// all of them are zero.
func (p *pump) timeout(next time.Time) int {
	for _, op := range p.pipes {
		if next.IsZero() || !op.closeAt.IsZero() && op.closeAt.Before(next) {
			next = op.closeAt
		}
	}
	if next.IsZero() {
		return -1
	}
	return int(max(time.Until(next).Milliseconds()+1, 0))
}

// serve handles a descriptor that the poller reported: either a pipe that can be read, or one of our
// own streams whose reader has left.
func (p *pump) serve(fd int) {
	for _, op := range p.pipes {
		switch fd {
		case op.fd:
			p.move(op, true)
			return
		case op.to:
			op.closeAt = time.Now().Add(linger)
		}
	}
}

// move reads from op once, and gives the bytes to the sink. It returns their number, and whether op is
// still open. It drops op at the end of the stream, or if the read or the sink fails.
func (p *pump) move(op *outputPipe, rearm bool) (n int, open bool) {
	n, err := unix.Read(op.fd, p.buf)
	if rearm {
		// Rearm before the write, which may block, so that the poller queues this pipe at the moment
		// when its next bytes arrive.
		p.poller.rearm(op.fd)
	}
	switch {
	case errors.Is(err, unix.EINTR), errors.Is(err, unix.EAGAIN):
		return 0, true
	case n > 0:
		if op.beforeWrite != nil {
			op.beforeWrite()
		}
		open = p.sink.put(op.stream, p.buf[:n])
		if open {
			p.widenIfBusy(op, n)
			return n, true
		}
	case err != nil && !errors.Is(err, unix.EIO): // a pseudo-terminal signals its end with EIO
		p.cutShort = true
	}
	p.drop(op)
	return 0, false
}

// widenIfBusy counts n more bytes through op. When the count passes 4 MiB, it enlarges the buffer and
// the pipes on both sides, to save context switches. It waits until then because the kernel limits the
// total size of each user's pipes.
func (p *pump) widenIfBusy(op *outputPipe, n int) {
	const long, room = 4 << 20, 1 << 20
	op.passed += int64(n)
	if op.passed >= long && op.passed-int64(n) < long {
		p.buf = make([]byte, room)
		fsys.WidenPipe(op.r, room)
		fsys.WidenPipe(p.sink.to.file(op.stream), room)
	}
}

// closeUnread closes each pipe whose output has had no reader for the time linger. Waiting for a write
// to fail is not enough: a command such as `tail -f` may never write again, but does exit when its
// output is closed.
func (p *pump) closeUnread() {
	for _, op := range slices.Backward(p.pipes) {
		if due(op.closeAt) {
			p.cutShort = true
			p.drop(op)
		}
	}
}

// handOffToRelays starts a relay for each pipe that a background process still holds after the command
// has ended. If a relay can't be started we keep copying that pipe, since closing it would kill its
// writer.
func (p *pump) handOffToRelays() {
	for _, op := range slices.Clone(p.pipes) {
		open := p.flush(op)
		if !open {
			continue
		}
		p.survivor = true
		if err := startRelay(op.r, p.sink.to.file(op.stream)); err == nil {
			p.drop(op)
		}
	}
}

// flush copies any output that the command left in op, which may still be there if our reader is slow.
// It stops after about a pipe's worth if a background process keeps writing. It reports whether op is
// still open.
func (p *pump) flush(op *outputPipe) bool {
	for budget := max(bytesAvailable(op.fd), chunkSize); ; {
		events := pollNow(op.fd, unix.POLLIN)
		if events == 0 || budget <= 0 && events&unix.POLLHUP == 0 {
			return true
		}
		n, open := p.move(op, false)
		if !open {
			return false
		}
		budget -= n
	}
}
