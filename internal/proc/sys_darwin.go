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

// peekInto can only move bytes here. It moves no more than a pipe that polls
// as writable is sure to take.
func (s *Stdin) peekInto(dst *os.File, buf []byte) (int, error) {
	const pipeBuf = 512
	n, err := unix.Read(s.fd(), buf[:pipeBuf])
	if err != nil || n == 0 {
		return 0, err
	}
	return dst.Write(buf[:n])
}

// discard has nothing left to remove after peekInto.
func (s *Stdin) discard([]byte) {}

func childAttr() *syscall.SysProcAttr { return nil }

func parentOf(pid int) int {
	info, err := unix.SysctlKinfoProc("kern.proc.pid", pid)
	if err != nil {
		return 0
	}
	return int(info.Eproc.Ppid)
}

// Go's handler for SIGQUIT can't be set aside here.
func useDefaultQuit()               {}
func useRuntimeQuit() (redo func()) { return func() {} }

// raise takes sig's default action. Only an exec removes Go's handlers here.
func raise(sig syscall.Signal) {
	_ = unix.Setrlimit(unix.RLIMIT_CORE, &unix.Rlimit{})
	argv := Shell(fmt.Sprintf("kill -%d $$; exit %d", sig, KilledBy(sig).Code))
	_ = syscall.Exec(argv[0], argv, nil)
}
