package proc

import (
	"bytes"
	"os"
	"os/signal"
	"runtime"
	"strconv"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	canPeek             = true
	ioctlBytesAvailable = unix.TIOCINQ
	ioctlGetTermios     = unix.TCGETS
	ioctlSetTermios     = unix.TCSETS
)

func pipeCloseOnExec(fds []int) error { return unix.Pipe2(fds, unix.O_CLOEXEC) }

func resizePipe(f *os.File, size int) error {
	_, err := unix.FcntlInt(f.Fd(), unix.F_SETPIPE_SZ, size)
	return os.NewSyscallError("resize pipe", err)
}

// peekInto copies at most len(buf) bytes from the head of s to the empty pipe
// dst, without blocking and without removing them.
func (s *Stdin) peekInto(dst *os.File, buf []byte) (int, error) {
	if s.source == sourcePipe {
		n, err := unix.Tee(s.fd(), int(dst.Fd()), len(buf), unix.SPLICE_F_NONBLOCK)
		return int(n), err
	}
	n, _, err := unix.Recvfrom(s.fd(), buf, unix.MSG_PEEK|unix.MSG_DONTWAIT)
	if err != nil || n == 0 {
		return 0, err
	}
	return dst.Write(buf[:n])
}

// discard removes len(buf) bytes from s. It doesn't wait for any that another
// reader has taken meanwhile.
func (s *Stdin) discard(buf []byte) {
	if s.source == sourceSocket {
		_, _, _ = unix.Recvfrom(s.fd(), buf, unix.MSG_DONTWAIT)
	} else if n := min(len(buf), bytesAvailable(s.fd())); n > 0 {
		_, _ = unix.Read(s.fd(), buf[:n])
	}
}

// childAttr returns attributes that make the kernel kill the child when the thread that started it
// ends.
func childAttr() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }

// parentOf returns the id of the parent of process pid, or 0 if it can't be found.
func parentOf(pid int) int {
	status, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/status")
	_, rest, _ := bytes.Cut(status, []byte("\nPPid:\t"))
	value, _, _ := bytes.Cut(rest, []byte("\n"))
	parent, _ := strconv.Atoi(string(value))
	return parent
}

// sigaction is the kernel's struct. Its zero value is a signal's default action.
type sigaction [4]uint64

func swapAction(sig syscall.Signal, action sigaction) (old sigaction) {
	const sigsetBytes = 8
	_, _, _ = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(sig),
		uintptr(unsafe.Pointer(&action)), uintptr(unsafe.Pointer(&old)), sigsetBytes, 0, 0)
	return old
}

// runtimeQuitAction is the Go runtime's handler for SIGQUIT, which useDefaultQuit saves here.
var runtimeQuitAction sigaction

// useDefaultQuit gives SIGQUIT its default action, so that Ctrl-\ ends us as it ends other programs,
// without a dump of our goroutines.
func useDefaultQuit() { runtimeQuitAction = swapAction(syscall.SIGQUIT, sigaction{}) }

// useRuntimeQuit puts back the handler that useDefaultQuit removed, so that os/signal can catch
// SIGQUIT. Calling redo removes the handler again.
func useRuntimeQuit() (redo func()) {
	if runtimeQuitAction == (sigaction{}) || signal.Ignored(syscall.SIGQUIT) {
		return func() {}
	}
	swapAction(syscall.SIGQUIT, runtimeQuitAction)
	return useDefaultQuit
}

// raise resets sig to its default action, which os/signal can't do, and sends sig to this thread.
func raise(sig syscall.Signal) {
	runtime.LockOSThread()
	// A core limit of zero doesn't stop a dump that is piped to a program.
	_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0)
	swapAction(sig, sigaction{})
	_ = unix.PthreadSigmask(unix.SIG_SETMASK, &unix.Sigset_t{}, nil)
	_ = unix.Tgkill(unix.Getpid(), unix.Gettid(), sig)
}
