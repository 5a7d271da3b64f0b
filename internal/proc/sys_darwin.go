package proc

import (
	"fmt"
	"os"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	canPeek         = false
	ioctlUnread     = 0x4004667f // FIONREAD
	ioctlGetTermios = unix.TIOCGETA
	ioctlSetTermios = unix.TIOCSETA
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

func shrinkPipe(*os.File) error { return nil }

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

const guardMode = "__guard"

// guard makes process pid die with us. That takes a process of its own here,
// so a command that ends quickly goes without.
func guard(pid int) (release func()) {
	const quickly = 200 * time.Millisecond
	released := make(chan struct{})
	done := make(chan struct{})
	go func() {
		defer close(done)
		select {
		case <-released:
			return
		case <-time.After(quickly):
		}
		lifeline, err := newPipe()
		if err != nil {
			return
		}
		defer lifeline.close()
		if spawnDetached([]string{guardMode, strconv.Itoa(pid)}, []string{}, lifeline.r, nil) == nil {
			<-released
			_, _ = lifeline.w.Write([]byte{0})
		}
	}()
	return func() {
		close(released)
		<-done
	}
}

// platformHelper is the guard: it kills the command if its stdin ends unwritten.
func platformHelper(args []string) (code int, ok bool) {
	if len(args) != 2 || args[0] != guardMode {
		return 0, false
	}
	pid, err := strconv.Atoi(args[1])
	if err != nil || pid <= 1 {
		return 0, false
	}
	if n, _ := os.Stdin.Read(make([]byte, 1)); n == 0 {
		_ = unix.Kill(pid, unix.SIGKILL)
	}
	return 0, true
}

func parentOf(pid int) int {
	info, err := unix.SysctlKinfoProc("kern.proc.pid", pid)
	if err != nil {
		return 0
	}
	return int(info.Eproc.Ppid)
}

// catches reports whether process pid may have a handler for sig.
func catches(pid int, sig syscall.Signal) bool {
	info, err := unix.SysctlKinfoProc("kern.proc.pid", pid)
	return err != nil || info.Proc.P_sigcatch&(1<<(sig-1)) != 0
}

// raise takes sig's default action. Only an exec removes Go's handlers here.
func raise(sig syscall.Signal) {
	_ = unix.Setrlimit(unix.RLIMIT_CORE, &unix.Rlimit{})
	argv := Shell(fmt.Sprintf("kill -%d $$; exit %d", sig, killedBy(sig).Code))
	_ = syscall.Exec(argv[0], argv, nil)
}
