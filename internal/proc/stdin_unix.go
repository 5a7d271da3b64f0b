//go:build unix

package proc

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

func isNullDevice(info fs.FileInfo) bool {
	null, err := os.Stat(os.DevNull)
	// By number, since a container's null device may be another node than ours.
	return err == nil && info.Mode().Type() == null.Mode().Type() &&
		info.Sys().(*syscall.Stat_t).Rdev == null.Sys().(*syscall.Stat_t).Rdev
}

func (s *Stdin) fd() int { return int(s.file.Fd()) }

func (s *Stdin) classifyStream(info fs.FileInfo) {
	s.medium = mediumPipe
	if info.Mode()&fs.ModeSocket != 0 {
		s.medium = mediumSocket
		if !isByteStream(s.fd()) {
			s.kind, s.medium = StdinLive, mediumDevice
			return
		}
	}
	if s.streamState() == streamEnded {
		s.medium = mediumNone
		return
	}
	s.kind, s.id = StdinLive, max(info.Sys().(*syscall.Stat_t).Ino, 1)
}

// isByteStream reports whether a socket is one that a pipe can stand in for.
func isByteStream(fd int) bool {
	kind, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE)
	listening, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ACCEPTCONN)
	return err == nil && kind == unix.SOCK_STREAM && listening == 0
}

func (s *Stdin) streamState() streamState {
	// In this order: bytes can't come after the end, but the end can come
	// after a count of none.
	events := pollNow(s.fd(), unix.POLLIN)
	switch {
	case unread(s.fd()) > 0:
		return streamHasBytes
	case events == 0:
		return streamSilent
	case s.medium == mediumPipe && events&(unix.POLLHUP|unix.POLLERR|unix.POLLNVAL) == 0:
		return streamSilent // another reader was quicker
	}
	return streamEnded
}

// watcher stands between a live pipe or socket and the command. It copies the
// head of the source into a one-page pipe, which is writable only when empty,
// and removes from the source what has left that pipe.
type watcher struct {
	source  *Stdin
	offer   pipe // the command reads this
	stop    pipe // closed to end the loop
	buf     []byte
	offered int // bytes put in offer that are still in the source

	taken, ended bool
}

func (s *Stdin) watch() (feed, error) {
	w := &watcher{source: s, buf: make([]byte, os.Getpagesize())}
	var err error
	if w.offer, err = newPipe(); err != nil {
		return feed{}, err
	}
	if w.stop, err = newPipe(); err == nil {
		err = shrinkPipe(w.offer.w)
	}
	if err != nil {
		w.offer.close()
		w.stop.close()
		return feed{}, err
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		w.loop()
	}()
	return feed{w.offer.r, func(r *Result) {
		_ = w.stop.w.Close()
		<-done
		w.settle()
		r.StdinTaken, r.StdinEndedEmpty = w.taken, w.ended && !w.taken
	}}, nil
}

func (w *watcher) loop() {
	defer func() { _ = w.offer.w.Close() }()
	for w.await(w.source.fd(), unix.POLLIN) {
		n, err := w.source.peekInto(w.offer.w, w.buf)
		switch {
		case errors.Is(err, unix.EAGAIN), errors.Is(err, unix.EINTR):
			continue
		case err != nil:
			w.taken = true // the command sees an end that isn't one
			return
		case n == 0:
			w.ended = true
			return
		case canPeek:
			w.offered = n
		default:
			w.taken = true
		}
		if !w.await(int(w.offer.w.Fd()), unix.POLLOUT) {
			return
		}
		w.consume(w.offered)
	}
}

// await waits for an event on fd, and reports false if the run ended first.
func (w *watcher) await(fd int, event int16) bool {
	fds := []unix.PollFd{{Fd: int32(fd), Events: event}, {Fd: int32(w.stop.r.Fd()), Events: unix.POLLIN}}
	if err := poll(fds, -1); err != nil {
		w.taken = true
		return false
	}
	return fds[1].Revents == 0
}

// consume removes from the source the n bytes that the command took.
func (w *watcher) consume(n int) {
	w.offered = 0
	if n > 0 {
		w.taken = true
		w.source.discard(w.buf[:n])
	}
}

// settle accounts for the last offer. Taking back what is left, rather than
// counting it, keeps a surviving process from reading it after the count.
func (w *watcher) settle() {
	left, _ := io.Copy(io.Discard, w.offer.r)
	w.consume(w.offered - int(left))
	w.offer.close()
	w.stop.close()
}
