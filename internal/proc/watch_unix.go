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

// watcher stands between a live pipe or socket and the command. It copies the
// head of the source into a one-page pipe, which is writable only when empty,
// and removes from the source what has left that pipe.
type watcher struct {
	source  *Stdin
	offer   pipe // the command reads this
	stop    pipe // closed to end the loop
	buf     []byte
	offered int  // bytes put in offer that are still in the source
	passed  int  // bytes that the command has taken
	wide    bool // offer holds more than a page

	taken, ended bool
	// leaving says that the command outlives us, and must go on getting its input.
	leaving atomic.Bool
}

func (s *Stdin) watch() (feed, error) {
	w := &watcher{source: s, buf: make([]byte, os.Getpagesize())}
	var err error
	if w.offer, err = newPipe(); err != nil {
		return feed{}, err
	}
	if w.stop, err = newPipe(); err == nil {
		err = resizePipe(w.offer.w, len(w.buf))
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
		w.leaving.Store(r.Abandoned)
		_ = w.stop.w.Close()
		<-done
		w.takeBack()
		r.StdinTaken, r.StdinEndedEmpty = w.taken, w.ended && !w.taken
	}}, nil
}

func (w *watcher) loop() {
	defer func() {
		if w.leaving.Load() && !w.ended {
			w.consume(w.offered)
			_ = startRelay(w.source.file, w.offer.w)
		}
		_ = w.offer.w.Close()
	}()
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
		if !w.awaitTaken() {
			return
		}
		w.consume(w.offered)
		w.widen()
	}
}

// widen offers more at a time to a command that is reading in bulk, which a
// page per round trip would hold to about 125 MB/s.
func (w *watcher) widen() {
	const bulk = 4 * chunkSize
	if w.passed >= bulk && len(w.buf) < chunkSize && resizePipe(w.offer.w, chunkSize) == nil {
		w.buf, w.wide = make([]byte, chunkSize), true
	}
}

// awaitTaken waits until the offer is empty, and reports false if the run ended first.
func (w *watcher) awaitTaken() bool {
	fd := int(w.offer.w.Fd())
	for began := time.Now(); w.await(fd, unix.POLLOUT); {
		if !w.wide || unread(fd) == 0 {
			return true
		}
		// No event says that a wide pipe is empty. Pausing for a fraction of the
		// time spent so far bounds both the delay and the wake-ups. time.Sleep
		// would round up to a millisecond.
		pause := unix.NsecToTimeval(int64(min(time.Since(began)/8+time.Microsecond, 20*time.Millisecond)))
		_, _ = unix.Select(0, nil, nil, nil, &pause)
	}
	return false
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
		w.taken, w.passed = true, w.passed+n
		w.source.discard(w.buf[:n])
	}
}

// takeBack accounts for the last offer. Taking back what is left, rather than
// counting it, keeps a surviving process from reading it after the count.
func (w *watcher) takeBack() {
	if !w.leaving.Load() {
		left, _ := io.Copy(io.Discard, w.offer.r)
		w.consume(w.offered - int(left))
	}
	w.offer.close()
	w.stop.close()
}
