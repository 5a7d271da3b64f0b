//go:build unix

package proc

import (
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

func isNullDevice(info fs.FileInfo) bool {
	null, err := os.Stat(os.DevNull)
	// Compare device numbers rather than inodes, since a container has its own node for the null
	// device.
	return err == nil && info.Mode().Type() == null.Mode().Type() &&
		info.Sys().(*syscall.Stat_t).Rdev == null.Sys().(*syscall.Stat_t).Rdev
}

func (s *Stdin) fd() int { return int(s.file.Fd()) }

func (s *Stdin) classifyStream(info fs.FileInfo) {
	s.source = sourcePipe
	if info.Mode()&fs.ModeSocket != 0 {
		s.source = sourceSocket
		if !isByteStream(s.fd()) {
			s.kind, s.source = StdinLive, sourceDevice
			return
		}
	}
	if s.streamState() == streamEnded {
		s.source = sourceNone
		return
	}
	s.kind, s.id = StdinLive, max(info.Sys().(*syscall.Stat_t).Ino, 1)
}

// isByteStream reports whether fd is a stream socket that is not listening. Only such a socket can be
// passed on through a pipe.
func isByteStream(fd int) bool {
	kind, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE)
	listening, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ACCEPTCONN)
	return err == nil && kind == unix.SOCK_STREAM && listening == 0
}

func (s *Stdin) streamState() streamState {
	// Poll before counting the bytes. In the other order, bytes and the end could both arrive after a
	// count of zero, and the stream would seem to have ended empty.
	events := pollNow(s.fd(), unix.POLLIN)
	switch {
	case bytesAvailable(s.fd()) > 0:
		return streamHasBytes
	case events == 0:
		return streamEmpty
	case s.source == sourcePipe && events&(unix.POLLHUP|unix.POLLERR|unix.POLLNVAL) == 0:
		return streamEmpty // another process read the bytes that poll saw
	}
	return streamEnded
}
