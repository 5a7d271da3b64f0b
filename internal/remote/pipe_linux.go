package remote

import (
	"io"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

// widen lets a pipe hold a whole chunk, which otherwise takes sixteen turns between the processes.
func widen(pipes ...io.Closer) {
	for _, pipe := range pipes {
		if file, ok := pipe.(syscall.Conn); ok {
			if raw, err := file.SyscallConn(); err == nil {
				_ = raw.Control(func(fd uintptr) { _, _ = unix.FcntlInt(fd, unix.F_SETPIPE_SZ, protocol.MaxBody) })
			}
		}
	}
}
