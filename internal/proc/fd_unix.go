//go:build unix

package proc

import (
	"errors"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// pipe holds both ends of a pipe. They are in blocking mode, and not registered with the Go runtime's
// poller.
type pipe struct{ r, w *os.File }

func newPipe() (pipe, error) {
	var fds [2]int
	if err := pipeCloseOnExec(fds[:]); err != nil {
		return pipe{}, os.NewSyscallError("pipe", err)
	}
	return pipe{os.NewFile(uintptr(fds[0]), "|0"), os.NewFile(uintptr(fds[1]), "|1")}, nil
}

// close closes whichever ends are open.
func (p pipe) close() {
	_ = p.r.Close()
	_ = p.w.Close()
}

func poll(fds []unix.PollFd, milliseconds int) error {
	for {
		if _, err := unix.Poll(fds, milliseconds); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// pollNow returns the events that hold for fd at this moment.
func pollNow(fd int, events int16) int16 {
	fds := []unix.PollFd{{Fd: int32(fd), Events: events}}
	_ = poll(fds, 0)
	return fds[0].Revents
}

// bytesAvailable returns how many bytes are waiting to be read from a pipe, socket or terminal.
func bytesAvailable(fd int) int {
	n, _ := unix.IoctlGetInt(fd, ioctlBytesAvailable)
	return n
}

// writeAll writes all of p to f, and waits if another process has made f non-blocking. It avoids
// f.Write, which on a broken stdout or stderr would kill us with SIGPIPE before we had cleaned up.
func writeAll(f *os.File, p []byte) error {
	fd := int(f.Fd())
	for len(p) > 0 {
		n, err := unix.Write(fd, p)
		switch {
		case err == nil:
			p = p[n:]
		case errors.Is(err, unix.EAGAIN):
			if err := poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, -1); err != nil {
				return err
			}
		case !errors.Is(err, unix.EINTR):
			return err
		}
	}
	return nil
}

// isBrokenPipe reports whether a write failed because the reader closed its end.
func isBrokenPipe(err error) bool {
	return errors.Is(err, unix.EPIPE) || errors.Is(err, unix.ECONNRESET)
}

// inheritable reports whether fd is open and lacks FD_CLOEXEC. We set that flag on every descriptor
// that we open, so an inheritable descriptor is one that we inherited.
func inheritable(fd int) bool {
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
	return err == nil && flags&unix.FD_CLOEXEC == 0
}

// lastInherited returns the highest descriptor that we inherited, and at least 2.
func lastInherited() int {
	last := int(Stderr)
	open, err := os.ReadDir("/dev/fd")
	for _, e := range open {
		if fd, err := strconv.Atoi(e.Name()); err == nil && fd > last && inheritable(fd) {
			last = fd
		}
	}
	if err != nil {
		for fd := range unix.FD_SETSIZE {
			if fd > last && inheritable(fd) {
				last = fd
			}
		}
	}
	return last
}
