package proc

import (
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	canPeek             = false
	ioctlBytesAvailable = 0x4004667f // FIONREAD
	ioctlGetTermios     = unix.TIOCGETA
	ioctlSetTermios     = unix.TIOCSETA
)

func pipeCloseOnExec(fds []int) error {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	if err := unix.Pipe(fds); err != nil {
		return err
	}
	unix.CloseOnExec(fds[0])
	unix.CloseOnExec(fds[1])
	return nil
}

func resizePipe(*os.File, int) error { return nil }

// peekInto moves bytes from s to dst. Unlike on Linux it removes them from s, because macOS can't peek
// at a pipe. It moves no more than a pipe that polls as writable is sure to accept.
func (s *Stdin) peekInto(dst *os.File, buf []byte) (int, error) {
	const pipeBuf = 512
	n, err := unix.Read(s.fd(), buf[:pipeBuf])
	if err != nil || n == 0 {
		return 0, err
	}
	return dst.Write(buf[:n])
}

// discard does nothing, because peekInto has already removed the bytes.
func (s *Stdin) discard([]byte) {}

func childAttr() *syscall.SysProcAttr { return nil }

func parentOf(pid int) int {
	info, err := unix.SysctlKinfoProc("kern.proc.pid", pid)
	if err != nil {
		return 0
	}
	return int(info.Eproc.Ppid)
}

// These do nothing on macOS, where we can't swap out the Go runtime's handler for SIGQUIT.
func useDefaultQuit()               {}
func useRuntimeQuit() (redo func()) { return func() {} }

// raise replaces this process with a shell that sends itself sig. On macOS an exec is our only way to
// remove the Go runtime's signal handlers.
func raise(sig syscall.Signal) {
	_ = unix.Setrlimit(unix.RLIMIT_CORE, &unix.Rlimit{})
	argv := Shell(fmt.Sprintf("kill -%d $$; exit %d", sig, KilledBy(sig).Code))
	_ = syscall.Exec(argv[0], argv, nil)
}
