package proc

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// poller waits until descriptors are readable. Once wait has reported a descriptor, it doesn't do so
// again until rearm is called. It uses epoll, which unlike poll reports descriptors in the order in
// which they became ready. That keeps stdout and stderr in order.
type poller struct {
	fd     int
	events [8]unix.EpollEvent
	ready  []int
}

func newPoller() (*poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create", err)
	}
	return &poller{fd: fd}, nil
}

func (p *poller) control(op, fd int, events uint32) error {
	event := unix.EpollEvent{Events: events | unix.EPOLLONESHOT, Fd: int32(fd)}
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(p.fd, op, fd, &event))
}

// add arms fd, to be reported when it can be read.
func (p *poller) add(fd int) error { return p.control(unix.EPOLL_CTL_ADD, fd, unix.EPOLLIN) }

// rearm arms a descriptor that wait has reported. It allocates nothing in the
// kernel, so it can't fail.
func (p *poller) rearm(fd int) { _ = p.control(unix.EPOLL_CTL_MOD, fd, unix.EPOLLIN) }

func (p *poller) remove(fd int) { _ = p.control(unix.EPOLL_CTL_DEL, fd, 0) }

// addWriter makes wait report fd, which we write to, when its reader closes the other end. It does
// nothing unless fd is a pipe or socket.
func (p *poller) addWriter(fd int) {
	var st unix.Stat_t
	if unix.Fstat(fd, &st) != nil {
		return
	}
	if kind := st.Mode & unix.S_IFMT; kind == unix.S_IFIFO || kind == unix.S_IFSOCK {
		_ = p.control(unix.EPOLL_CTL_ADD, fd, 0)
	}
}

// wait returns the descriptors that are ready, possibly none.
func (p *poller) wait(milliseconds int) ([]int, error) {
	n, err := unix.EpollWait(p.fd, p.events[:], milliseconds)
	if errors.Is(err, unix.EINTR) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	p.ready = p.ready[:0]
	for _, event := range p.events[:n] {
		p.ready = append(p.ready, int(event.Fd))
	}
	return p.ready, nil
}

func (p *poller) close() { _ = unix.Close(p.fd) }
