//go:build linux && (amd64 || arm64)

package tracer

import (
	"errors"
	"io"
	"os"
	"os/signal"
	"runtime"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/parallel"
	"github.com/cachier-cli/cachier/internal/steps/choice"
	"github.com/cachier-cli/cachier/internal/tools"
)

// buildTracer traces a build's drivers, which are all its processes that are not part of a step. It looks at each exec,
// and hands a process that has become a step to a thread from the pool.
type buildTracer struct {
	control *os.File
	chooser *choice.Chooser

	mu      sync.Mutex // held while a process becomes a step
	closed  bool       // cachier takes no more steps
	running *parallel.Pool
}

// traceBuild is the main function of the tracer's process for RunBuild. It returns once the command and all the steps
// have ended. A driver that is still alive then has no filter, so it works without a tracer.
func traceBuild() {
	startPoller()
	signal.Ignore(unix.SIGCHLD, unix.SIGPIPE)
	control := os.NewFile(controlFD, "cachier")
	orders, err := readFrame(control)
	if err != nil {
		return
	}
	b := &buildTracer{control: control, running: parallel.NewPool(), chooser: choice.New(choice.DecodeRules(orders))}
	seized := make(chan error)
	go func() {
		runtime.LockOSThread() // Only the thread that attached may make ptrace requests.
		b.mu.Lock()
		seized <- seize(os.NewFile(handshakeFD, "launcher"), followOptions, withoutFilter)
		b.follow(choice.Driver)
	}()
	_, _ = control.Write(frame(textOf(<-seized)))
	b.mu.Unlock()
	relaxTimers()

	_, _ = io.Copy(io.Discard, control)
	b.mu.Lock()
	b.closed = true
	b.mu.Unlock()
	_ = unix.Shutdown(controlFD, unix.SHUT_WR)
	leaveSession()
	b.running.Close()
}

// textOf returns the body of the frame that reports err. It is empty for success.
func textOf(err error) []byte {
	if err == nil {
		return nil
	}
	return []byte(err.Error())
}

// follow serves this thread's tracees until none is left. They are a driver or a test runner, as below says, and all
// that it has started. Each test runner gets a thread of its own, so the thread says what a process is below.
func (b *buildTracer) follow(below choice.Class) {
	for {
		id, status, err := waitAny()
		var deliver unix.Signal
		switch event := eventOf(status); {
		case err != nil:
			return
		case !status.Stopped():
			b.chooser.Ended(id)
			continue
		case event == unix.PTRACE_EVENT_EXEC && b.takeAway(&thread{id: id}, below):
			continue
		case event == unix.PTRACE_EVENT_STOP && status.StopSignal() != unix.SIGTRAP: // job control
			_ = ptrace(unix.PTRACE_LISTEN, id, 0, 0)
			continue
		case event == 0:
			deliver = status.StopSignal()
		}
		_ = ptrace(unix.PTRACE_CONT, id, 0, uintptr(deliver))
	}
}

// takeAway looks at a followed process whose exec has just succeeded. It reports true if it has handed the process to
// another thread, or has let it go. Otherwise the caller must resume the process.
func (b *buildTracer) takeAway(t *thread, below choice.Class) bool {
	image, err := t.readImage()
	class, program := b.chooser.Choose(t.id, image.Exec)
	if err != nil { // A process that can't be inspected simply runs.
		tellIfDropped(err)
		return false
	}
	mayBeTest := class == choice.Unknown && below == choice.TestRunner
	isStep := class.IsTrusted() || class == choice.Unknown && !mayBeTest
	if isStep && class == choice.Unknown {
		if driver, known := b.chooser.Remembered(func() digest.Digest { return choice.NameOf(image.Path, image.givenArgs(t), t.dir()) }); known {
			isStep, mayBeTest = false, driver.MayBeTest
		}
	}
	switch unlisted := program.Role == tools.Unlisted; {
	case unlisted && class != choice.BuildTool && gainsPrivileges(image.Executable):
		return execAgain(t, image) == nil
	case isStep:
		return b.startStep(t, &step{image: image, class: class})
	case unlisted && t.mayUsePtrace(image.Executable, mayBeTest):
		return ptrace(unix.PTRACE_DETACH, t.id, 0, 0) == nil
	case class == choice.TestRunner && below != choice.TestRunner:
		parked, err := park(t, image.vdso)
		if err == nil {
			b.followParked(parked, class)
		}
		return err == nil
	}
	return false
}

// startStep hands a process that is stopped in its exec to a thread of its own, and reports whether it could.
func (b *buildTracer) startStep(t *thread, s *step) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed {
		return false
	}
	var err error
	if s.injector, err = park(&thread{id: t.id}, s.image.vdso); err != nil {
		tellIfDropped(err)
		return false
	}
	s.build = b
	b.running.Go(s.run)
	return true
}

// followParked has a new thread follow a parked process, which then runs. It returns once that thread has the process,
// because this process may end at any time after that.
func (b *buildTracer) followParked(parked injector, as choice.Class) {
	seized := make(chan struct{})
	go func() {
		runtime.LockOSThread() // Only the thread that attached may make ptrace requests.
		if parked.seizeParked(followOptions) == nil {
			_ = parked.saved.set(parked.id)
			parked.resume(0)
		}
		close(seized)
		b.follow(as)
	}()
	<-seized
}

// tellIfDropped tells cachier that a step runs uncached, if err says that the tracer ran out of descriptors. The
// message is a byte with no descriptors.
func tellIfDropped(err error) {
	if errors.Is(err, unix.EMFILE) {
		_ = unix.Sendmsg(controlFD, []byte{0}, nil, nil, unix.MSG_NOSIGNAL)
	}
}
