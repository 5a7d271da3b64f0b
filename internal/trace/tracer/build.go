//go:build linux && (amd64 || arm64)

package tracer

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/makeflags"
	"github.com/cachier-cli/cachier/internal/parallel"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/steps/choice"
	"github.com/cachier-cli/cachier/internal/trace/record"
	"github.com/cachier-cli/cachier/internal/wire"
)

// RunBuild is like proc.Run, but gives each step of the build to serve, on a goroutine of its own. rules say which
// programs are steps. RunBuild returns when the command has ended and every call of serve has returned. After an error
// the command has not started.
func RunBuild(c proc.Command, rules choice.Rules, serve func(*Step)) (Built, error) {
	if err := Available(); err != nil {
		return Built{}, err
	}
	if gainsPrivileges(c.Program()) {
		return Built{}, record.SetuidRefusal(c.Path)
	}
	b := &build{inherited: inheritedFiles(), over: make(chan struct{})}
	w, err := startTracer(buildMode, rules.Encode(), b.inherited)
	if err != nil {
		return Built{}, errors.New(unavailable(err))
	}
	defer w.close()
	var receiving sync.WaitGroup
	var untraced, dropped error
	receiving.Go(func() {
		serving := parallel.NewPool()
		defer serving.Close()
		failure, err := readFrame(w.control)
		if err != nil || len(failure) > 0 {
			untraced = errors.New(unavailable(cmp.Or(err, errors.New(string(failure)))))
			return
		}
		relaxTimers() // The command's process has started, so it doesn't inherit this.
		for {
			fds, err := w.awaitStep()
			if errors.Is(err, unix.EMFILE) || err == nil && len(fds) == 0 {
				dropped = unix.EMFILE
				continue
			} else if err != nil {
				return
			}
			serving.Go(func() {
				if step := b.newStep(fds); step != nil {
					serve(step)
				}
			})
		}
	})
	result, err := w.run(c)
	close(b.over)
	w.sayEnded()
	receiving.Wait()
	return Built{result, untraced, dropped}, err
}

// awaitStep waits for the next step, and returns the descriptors that came with it. It returns none, or EMFILE, for a
// step that was dropped because descriptors ran out. It waits in Go's poller, because a thread blocked in recvmsg would
// keep the scheduler's monitor awake, which slows the build.
func (w *tracerProcess) awaitStep() (fds []int, err error) {
	raw, err := w.control.SyscallConn()
	if err != nil {
		return nil, err
	}
	closed := raw.Read(func(fd uintptr) bool {
		fds, _, err = receive(int(fd), 0)
		return !errors.Is(err, unix.EAGAIN)
	})
	return fds, cmp.Or(closed, err)
}

// build is cachier's side of a build.
type build struct {
	inherited []inheritedFile
	over      chan struct{} // closed when the command has ended
}

// heldStep is cachier's side of a step, and implements Control. It sends verdicts to the tracer's step over a socket
// that serves this step alone. In answer to runTraced, the tracer sends up to three messages: whether tracing could
// begin, how the process ended, and the report.
type heldStep struct {
	build     *build
	tracer    *os.File
	messages  chan []byte
	streams   proc.Streams
	inherited []inheritedFile
	ran       bool
	succeeded bool
	lost      bool // some of its output was not delivered
	decided   sync.Once
}

// newStep reads the tracer's description of a step. fds has the step's socket to the tracer, followed by copies of the
// process's descriptors. If the description can't be used, newStep lets the process run untraced and returns nil.
func (b *build) newStep(fds []int) *Step {
	_ = unix.SetNonblock(fds[0], true) // so that closing it ends a read
	h := &heldStep{build: b, tracer: os.NewFile(uintptr(fds[0]), "tracer"), messages: make(chan []byte, 3)}
	fds = fds[1:]
	body, _ := readFrame(h.tracer)
	started, err := decodeStep(body)
	if err != nil || len(started.numbers) != len(fds) {
		closeAll(fds...)
		h.Release()
		return nil
	}
	gone := make(chan struct{})
	go func() {
		defer close(h.messages)
		defer close(gone) // This runs first, so Gone is closed by the time a read of messages fails.
		for body, err := readFrame(h.tracer); err == nil; body, err = readFrame(h.tracer) {
			h.messages <- body
		}
	}()
	h.streams = proc.Streams{In: os.NewFile(uintptr(fds[0]), "stdin"), Out: os.NewFile(uintptr(fds[1]), "stdout"), Err: os.NewFile(uintptr(fds[2]), "stderr")}
	for i := unix.Stderr + 1; i < len(fds); i++ {
		h.inherited = append(h.inherited, inherit(fds[i], started.numbers[i]))
	}
	return &Step{
		Program: started.Program, Streams: h.streams, Merged: sameFile(fds[1], fds[2]),
		Descriptors: factsOf(h.inherited), Refusal: h.refusal(&started.Program), OddDescriptor: h.oddDescriptor(started.Env), Gone: gone, Control: h,
	}
}

func sameFile(a, b int) bool {
	var first, second unix.Stat_t
	return unix.Fstat(a, &first) == nil && unix.Fstat(b, &second) == nil && first.Dev == second.Dev && first.Ino == second.Ino
}

// refusal returns the reason why the step can be neither replayed nor stored, or nil if there is none.
func (h *heldStep) refusal(p *Program) *record.RefusalError {
	if gainsPrivileges(proc.Command{Path: p.Path, Dir: p.Dir}.Program()) {
		return record.SetuidRefusal(p.Path)
	}
	// A write to a device may fail, and cachier may learn that only after the step has ended, too late to tell it.
	for _, f := range []*os.File{h.streams.Out, h.streams.Err} {
		if name := inherit(int(f.Fd()), 0).name; isDevice(f) && name != os.DevNull && !proc.IsTerminal(f) {
			return &record.RefusalError{Reason: "it writes to " + name}
		}
	}
	return nil
}

// oddDescriptor returns the refusal for the first descriptor whose use would leave no sign, or nil if there is none.
func (h *heldStep) oddDescriptor(env proc.Env) *record.RefusalError {
	jobServer := makeflags.Descriptors(env.Get)
	for _, f := range h.inherited {
		var st unix.Stat_t
		_ = unix.Fstat(f.fd, &st)
		kind := st.Mode & unix.S_IFMT
		fromOutside := slices.ContainsFunc(h.build.inherited, func(own inheritedFile) bool { return own.number == f.number && sameFile(own.fd, f.fd) })
		if kind != unix.S_IFREG && kind != unix.S_IFDIR && f.name != os.DevNull && !fromOutside && !slices.Contains(jobServer, f.number) {
			return &record.RefusalError{Reason: fmt.Sprintf("it was given a pipe, socket or device as descriptor %d", f.number)}
		}
	}
	return nil
}

func isDevice(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Mode()&fs.ModeDevice != 0
}

var errGone = errors.New("the step's process ended before it could be traced")

func (h *heldStep) Trace(c proc.Command, o Options) (result Result, err error) {
	connect := func(streams proc.Streams) error {
		_, _ = h.tracer.Write(runTraced.with(func(w *wire.Writer) {
			for _, f := range []*os.File{streams.In, streams.Out, streams.Err} {
				if f == h.streams.In {
					w.Text("")
				} else {
					w.Text(fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), f.Fd()))
				}
			}
			w.Bytes(o.inheriting(h.inherited, c.Env).encode())
		}))
		failure, ok := <-h.messages
		switch {
		case !ok:
			return errGone
		case len(failure) > 0:
			return errors.New(unavailable(errors.New(string(failure))))
		}
		return nil
	}
	result.Result, err = proc.Adopt(c, connect, h.awaitEnd)
	h.ran = err == nil
	if !h.ran {
		return Result{}, err
	}
	h.lost = result.WriteErr != nil
	result.Refusal = &record.RefusalError{Reason: "it was still running when the command ended"}
	if !result.Abandoned {
		result.Seen, result.Refusal = record.DecodeReport(<-h.messages)
	}
	return result.unlessUsed(h.inherited, o), nil
}

// awaitEnd waits for the step to end, and returns how it did. If the step outlasts the build's command by more than the
// grace period, the result is Abandoned.
func (h *heldStep) awaitEnd() (result proc.Result) {
	var body []byte
	select {
	case body = <-h.messages:
	case <-h.build.over:
		select {
		case body = <-h.messages:
		case <-time.After(grace):
			return proc.Result{Abandoned: true}
		}
	}
	r := wire.NewReader(body)
	result.Exit, result.Interrupted = proc.Exit{Code: int(r.Int()), Signal: unix.Signal(r.Int())}, r.Bool()
	h.succeeded = result.Exit == proc.Exit{}
	return result
}

func (h *heldStep) Release() { h.decide(runPlainly.with(nil)) }

func (h *heldStep) Drive(this choice.RememberedDriver, others choice.Drivers) {
	h.decide(runAsDriver.with(func(w *wire.Writer) {
		w.Bool(this.MayBeTest)
		w.Bytes(others.Encode())
	}))
}

func (h *heldStep) Exit(exit proc.Exit) {
	h.decide(exitAtOnce.with(func(w *wire.Writer) {
		w.Int(int64(exit.Code))
		w.Int(int64(exit.Signal))
	}))
}

// decide sends the tracer the last verdict on the step. If the step has not run, that is message. Otherwise it is
// letGo, or outputLost if the step succeeded but some of its output was not delivered. A second call does nothing.
func (h *heldStep) decide(message []byte) {
	h.decided.Do(func() {
		// The copies of the step's descriptors are closed first. The parent may need that, to run a script that the
		// step wrote or to take a lock that the step held.
		_, _, _ = h.streams.In.Close(), h.streams.Out.Close(), h.streams.Err.Close()
		for _, f := range h.inherited {
			closeAll(f.fd)
		}
		if h.succeeded && h.lost {
			message = outputLost.with(nil)
		} else if h.ran {
			message = letGo.with(nil)
		}
		_, _ = h.tracer.Write(message)
		_ = h.tracer.Close()
	})
}
