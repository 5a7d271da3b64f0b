package proc

import (
	"slices"

	"golang.org/x/sys/unix"
)

// poller waits until descriptors are readable. Once wait has reported a descriptor, it doesn't do so
// again until rearm is called.
type poller struct{ armed []unix.PollFd }

func newPoller() (*poller, error) { return &poller{}, nil }

// add arms fd, to be reported when it can be read.
func (p *poller) add(fd int) error {
	p.rearm(fd)
	return nil
}

func (p *poller) rearm(fd int) {
	p.armed = append(p.armed, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
}

func (p *poller) remove(fd int) {
	p.armed = slices.DeleteFunc(p.armed, func(a unix.PollFd) bool { return int(a.Fd) == fd })
}

// addWriter does nothing. On macOS we learn that a reader has left only when a write fails.
func (p *poller) addWriter(int) {}

// wait returns the descriptors that are ready, possibly none.
func (p *poller) wait(milliseconds int) ([]int, error) {
	if err := poll(p.armed, milliseconds); err != nil {
		return nil, err
	}
	var ready []int
	for _, a := range p.armed {
		if a.Revents != 0 {
			ready = append(ready, int(a.Fd))
		}
	}
	for _, fd := range ready {
		p.remove(fd)
	}
	return ready, nil
}

func (p *poller) close() {}
