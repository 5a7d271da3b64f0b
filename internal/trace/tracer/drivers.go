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

// buildTracer is the tracer of a build's drivers: all that is not within a step.
type buildTracer struct {
	control *os.File
	chooser *choice.Chooser

	mu      sync.Mutex // held while a process becomes a step
	closed  bool       // cachier takes no more steps
	running *parallel.Pool
}

// traceBuild is the tracer's main. The drivers have no filter, so they do without it once the steps have ended.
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
		runtime.LockOSThread() // a tracee obeys one thread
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

// textOf is an error as a frame carries it.
func textOf(err error) []byte {
	if err == nil {
		return nil
	}
	return []byte(err.Error())
}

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

// takeIfStep judges a process whose exec has just succeeded, and reports whether another thread has it now.
func (b *buildTracer) takeIfStep(t *thread) bool {
	image, err := t.readImage()
	// One that can't be inspected simply runs.
	if isStep := b.chooser.IsStep(t.id, image.Exec); !isStep || err != nil {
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

// tellIfDropped sends cachier a step with no descriptors, if err is why we had none for it.
func tellIfDropped(err error) {
	if errors.Is(err, unix.EMFILE) {
		_ = unix.Sendmsg(controlFD, []byte{0}, nil, nil, unix.MSG_NOSIGNAL)
	}
}
