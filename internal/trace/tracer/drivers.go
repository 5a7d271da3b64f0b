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

	"github.com/cachier-cli/cachier/internal/parallel"
	"github.com/cachier-cli/cachier/internal/steps/choice"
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
		b.loop()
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

// loop serves the drivers until none is left.
func (b *buildTracer) loop() {
	for {
		id, status, err := waitAny()
		var deliver unix.Signal
		switch event := eventOf(status); {
		case err != nil:
			return
		case !status.Stopped():
			b.chooser.Ended(id)
			continue
		case event == unix.PTRACE_EVENT_EXEC && b.takeIfStep(&thread{id: id}):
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

// takeIfStep looks at a process whose exec has just succeeded. If the process is a step, takeIfStep hands it to another
// thread and reports true. Otherwise the caller must resume the process.
func (b *buildTracer) takeIfStep(t *thread) bool {
	image, err := t.readImage()
	isStep := b.chooser.IsStep(t.id, image.Exec)
	if !isStep || err != nil { // A process that can't be inspected simply runs.
		tellIfDropped(err)
		return false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed {
		return false
	}
	s := &step{image: image}
	if s.injector, err = park(t, image.vdso); err != nil {
		tellIfDropped(err)
		return false
	}
	b.running.Go(s.run)
	return true
}

// tellIfDropped tells cachier that a step runs uncached, if err says that the tracer ran out of descriptors. The
// message is a byte with no descriptors.
func tellIfDropped(err error) {
	if errors.Is(err, unix.EMFILE) {
		_ = unix.Sendmsg(controlFD, []byte{0}, nil, nil, unix.MSG_NOSIGNAL)
	}
}
