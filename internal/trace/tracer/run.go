//go:build linux && (amd64 || arm64)

package tracer

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace/record"
)

const self = "/proc/self/exe"

// Available returns an error if this system is known not to support tracing. A nil error is no promise: whether ptrace
// is allowed shows only when it is tried.
func Available() error {
	if !isLinux(5, 3) {
		return fmt.Errorf("tracing needs Linux 5.3, and this is %s", kernelRelease())
	}
	// In a PID namespace that has kept an outer /proc, our ids for processes would lead to others there.
	if status, _ := os.ReadFile("/proc/self/status"); strings.Contains(statusField(string(status), "NSpid"), "\t") {
		return errors.New("tracing needs a /proc of its own PID namespace")
	}
	if err := unix.Access(self, unix.X_OK); err != nil {
		return fmt.Errorf("tracing needs %s: %w", self, err)
	}
	return nil
}

var kernelRelease = sync.OnceValue(func() string {
	var system unix.Utsname
	_ = unix.Uname(&system)
	return unix.ByteSliceToString(system.Release[:])
})

// isLinux reports whether the kernel is of the given version or later. A kernel whose version can't be read counts as
// later.
func isLinux(major, minor int) bool {
	var have [2]int
	n, _ := fmt.Sscanf(kernelRelease(), "%d.%d", &have[0], &have[1])
	return n < len(have) || slices.Compare(have[:], []int{major, minor}) >= 0
}

// Nested reports whether this process is part of a traced command. It makes a call that only our filter answers. A
// variable would not do, because a process in between could drop it.
func Nested() bool {
	_, err := unix.Getpgid(nestedQuestion)
	return errors.Is(err, errNested)
}

// UsingCache tells the tracer, if there is one, that this process is about to use a cache. A trace leaves the cache's
// files out, so the tracer then refuses the run.
func UsingCache() { _, _ = unix.Getsid(nestedQuestion) }

// Umask returns the mask that a command would inherit. It has to change the mask for a moment, so no other goroutine
// may be creating a file.
func Umask() int {
	mask := unix.Umask(0o077)
	unix.Umask(mask)
	return mask
}

// Run is like proc.Run, but traces the command. If the command is setuid, or the tracer can't start or attach, the
// command runs untraced and the result has a Refusal. After an error the command has not started.
func Run(c proc.Command, o Options) (Result, error) {
	if err := Available(); err != nil {
		return Result{}, err
	}
	if gainsPrivileges(c.Program()) {
		return runUntraced(c, record.SetuidRefusal(c.Path).Reason)
	}
	inherited := inheritedFiles()
	w, err := startTracer(commandMode, o.inheriting(inherited, c.Env).encode(), inherited)
	if err != nil {
		return runUntraced(c, unavailable(err))
	}
	defer w.close()
	result := Result{}
	if result.Result, err = w.run(c); err != nil {
		return Result{}, err
	}
	result.Seen, result.Refusal = w.report()
	return result.unlessUsed(inherited, o), nil
}

func unavailable(cause error) string { return "tracing is unavailable: " + cause.Error() }

func runUntraced(c proc.Command, reason string) (Result, error) {
	result, err := proc.Run(c)
	return Result{Result: result, Refusal: &record.RefusalError{Reason: reason}}, err
}

// tracerProcess is cachier's handle on the tracer's process.
type tracerProcess struct {
	pid       int
	control   *os.File // cachier sends the orders here, and shuts down its half to ask for the report.
	handshake int      // This is the launcher's end of a socket to the tracer.
	failure   [2]int   // The launcher writes to this pipe why it couldn't exec.
}

// startTracer starts a tracer process in the given hidden mode, and sends it its orders. The tracer gets none of the
// inherited files.
func startTracer(mode string, orders []byte, inherited []inheritedFile) (_ *tracerProcess, err error) {
	var keep, drop []int
	defer func() {
		if err != nil {
			drop = append(drop, keep...)
		}
		closeAll(drop...)
	}()
	var control, handshake [2]int
	for _, pair := range []*[2]int{&control, &handshake} {
		if *pair, err = unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0); err != nil {
			return nil, os.NewSyscallError("socketpair", err)
		}
		keep, drop = append(keep, pair[0]), append(drop, pair[1])
	}
	w := &tracerProcess{handshake: handshake[0]}
	if err = unix.Pipe2(w.failure[:], unix.O_CLOEXEC|unix.O_NONBLOCK); err != nil {
		return nil, os.NewSyscallError("pipe", err)
	}
	keep = append(keep, w.failure[:]...)

	// The tracer may live long, so it must hold nothing of our caller's.
	const closed = ^uintptr(0)
	last := unix.Stderr
	for _, f := range inherited {
		last = max(last, f.fd)
	}
	files := slices.Repeat([]uintptr{closed}, last+1)
	files[controlFD], files[handshakeFD] = uintptr(control[1]), uintptr(handshake[1])
	// A process group of its own spares the tracer the terminal's signals. A session of its own would also give it a
	// separate share of the processor, which makes stops 3 to 10 times slower under load.
	w.pid, err = syscall.ForkExec(self, []string{"cachier", mode},
		&syscall.ProcAttr{Dir: "/", Files: files, Sys: &syscall.SysProcAttr{Setpgid: true}})
	if errors.Is(err, unix.EBADF) { // the child's spare descriptors go above the last inherited one
		err = unix.EMFILE
	}
	if err != nil {
		return nil, fmt.Errorf("start the tracer: %w", err)
	}
	_ = unix.SetNonblock(control[0], true)
	w.control = os.NewFile(uintptr(control[0]), "tracer")
	_, _ = w.control.Write(frame(orders)) // a failure shows as a missing report
	for _, fd := range []int{w.handshake, w.failure[1]} {
		_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETFD, 0)
	}
	return w, nil
}

// relaxTimers lets the timers of this process, and of any process that it starts later, fire a millisecond late.
// Otherwise Go's monitor thread wakes about as often as a tracee stops, and costs half as much as the stops do. In a
// binary built with cgo, relaxTimers does nothing.
func relaxTimers() {
	_, _, _ = syscall.AllThreadsSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, uintptr(time.Millisecond), 0)
}

func closeAll(fds ...int) {
	for _, fd := range fds {
		_ = unix.Close(fd)
	}
}

func (w *tracerProcess) close() {
	_ = w.control.Close()
	closeAll(w.handshake, w.failure[0], w.failure[1])
	go func() { _, _ = unix.Wait4(w.pid, nil, 0, nil) }() // The tracer lives as long as any daemon that it traces.
}

// run runs c through the launcher. After an error the command has not started.
func (w *tracerProcess) run(c proc.Command) (proc.Result, error) {
	name := c.Args[0]
	c.Args = append([]string{
		"cachier", launchMode,
		strconv.Itoa(w.pid), strconv.Itoa(w.handshake), strconv.Itoa(w.failure[1]), c.Path,
	}, c.Args...)
	c.Path = self
	result, err := proc.Run(c)
	if err == nil {
		err = w.startError(name)
	}
	return result, err
}

// startError returns the reason why the launcher could not exec the command, or nil if it gave none.
func (w *tracerProcess) startError(name string) error {
	message := make([]byte, maxFailure)
	n, _ := unix.Read(w.failure[0], message)
	if n <= 0 {
		return nil
	}
	return &proc.StartError{Code: int(message[0]), Name: name, Err: errors.New(string(message[1:n]))}
}

// sayEnded tells the tracer that the command has ended.
func (w *tracerProcess) sayEnded() {
	_ = unix.Shutdown(w.handshake, unix.SHUT_RDWR) // The launcher may have died before it sent its id.
	_ = unix.Shutdown(int(w.control.Fd()), unix.SHUT_WR)
}

// report tells the tracer that the command has ended, and waits for the recording or the refusal.
func (w *tracerProcess) report() (*record.Recording, *record.RefusalError) {
	w.sayEnded()
	report, err := readFrame(w.control)
	if err != nil {
		return nil, &record.RefusalError{Reason: "the tracer ended without a report"}
	}
	return record.DecodeReport(report)
}
