package proc

import (
	"encoding/binary"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// These system calls have no names in package unix for arm64, which lacks them.
const (
	amd64Poll      = 7
	amd64Select    = 23
	amd64EpollWait = 232
)

// pollsForInput reports whether a thread of h is asleep in poll, select or epoll, until h's file can be read.
func (h holder) pollsForInput() bool {
	return slices.ContainsFunc(h.threads(), func(thread process) bool {
		var call int
		var first, second int64
		if _, err := fmt.Sscan(thread.read("syscall"), &call, &first, &second); err != nil {
			return false
		}
		is := func(onAMD64 int, others ...int) bool {
			return runtime.GOARCH == "amd64" && call == onAMD64 || slices.Contains(others, call)
		}
		switch {
		case is(amd64Poll, unix.SYS_PPOLL):
			return h.inPollList(first, second)
		case is(amd64Select, unix.SYS_PSELECT6):
			return h.inSelectSet(second, first)
		case is(amd64EpollWait, unix.SYS_EPOLL_PWAIT, unix.SYS_EPOLL_PWAIT2):
			return h.inEpoll(first)
		}
		return false
	})
}

// memory returns size bytes of h's memory. Those that can't be read are zero.
func (h holder) memory(address, size int64) []byte {
	p := make([]byte, size)
	if mem, err := os.Open(string(h.process) + "/mem"); err == nil {
		_, _ = mem.ReadAt(p, address)
		_ = mem.Close()
	}
	return p
}

func (h holder) inPollList(address, count int64) bool {
	const itemSize, maxItems = 8, 1024
	for item := range slices.Chunk(h.memory(address, itemSize*min(max(count, 0), maxItems)), itemSize) {
		fd, events := binary.NativeEndian.Uint32(item), binary.NativeEndian.Uint16(item[4:])
		if events&unix.POLLIN != 0 && slices.Contains(h.fds, int(fd)) {
			return true
		}
	}
	return false
}

func (h holder) inSelectSet(address, count int64) bool {
	return slices.ContainsFunc(h.fds, func(fd int) bool {
		return int64(fd) < count && h.memory(address+int64(fd/8), 1)[0]>>(fd%8)&1 != 0
	})
}

func (h holder) inEpoll(epoll int64) bool {
	for line := range strings.Lines(h.read(fmt.Sprint("fdinfo/", epoll))) {
		var fd, events int
		_, err := fmt.Sscanf(line, "tfd: %d events: %x", &fd, &events)
		// Event loops register every file for edges in both directions, which says nothing of a wish to read.
		if err == nil && events&(unix.EPOLLIN|unix.EPOLLOUT) == unix.EPOLLIN && slices.Contains(h.fds, fd) {
			return true
		}
	}
	return false
}
