package proc

import (
	"errors"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/windows"
)

func run(c Command, stdin *os.File) (r Result, err error) {
	out := newSink(c)
	pipes, err := openPipes(c)
	if err != nil {
		return r, err
	}
	files := []*os.File{stdin, c.Streams.file(Stdout), c.Streams.file(Stderr)}
	if len(pipes) > 0 {
		files[Stdout], files[Stderr] = pipes[0].w, pipes[len(pipes)-1].w
	}

	// The console sends Ctrl-C to the command too, so we note it but don't forward it.
	caught := make(chan os.Signal, 1)
	signal.Notify(caught, os.Interrupt, syscall.SIGTERM)
	defer func() {
		signal.Stop(caught)
		r.Interrupted = len(caught) > 0 || uint32(r.Exit.Code) == uint32(windows.STATUS_CONTROL_C_EXIT)
	}()

	began := time.Now()
	process, err := start(c, files)
	for _, op := range pipes {
		_ = op.w.Close()
		go op.pump(out)
	}
	if err == nil {
		defer killOnExit(process.Pid)()
		r.Exit = wait(process)
		r.Duration = time.Since(began)
	} else {
		err = startError(c.Args[0], err)
	}
	handOffAt := time.Now().Add(linger)
	for _, op := range pipes {
		r.Survivor = op.finish(handOffAt, c.Streams.file(op.stream)) || r.Survivor
	}
	out.finish(&r)
	return r, err
}

func wait(process *os.Process) Exit {
	state, err := process.Wait()
	if err != nil {
		return KilledBy(syscall.SIGKILL) // we can't tell how it ended, so don't report success
	}
	return Exit{Code: state.ExitCode()}
}

// outputPipe carries one output stream from the command, which writes to w, to us.
type outputPipe struct {
	stream   Stream
	r, w     *os.File
	handle   windows.Handle // r's handle
	stopping atomic.Bool    // finish has asked pump to return
	done     chan struct{}  // closed when pump has returned
	survivor bool           // a background process still holds w
}

// openPipes creates the pipes for c's output, or none if it is not captured. With PTY, both streams
// share one pipe. A pseudo-console is not used, because it would rewrite the output as updates to a
// screen.
func openPipes(c Command) (pipes []*outputPipe, err error) {
	if !c.captures() {
		return nil, nil
	}
	for _, s := range []Stream{Stdout, Stderr} {
		op := &outputPipe{stream: s, done: make(chan struct{})}
		if op.r, op.w, err = os.Pipe(); err != nil {
			for _, opened := range pipes {
				_ = opened.r.Close()
				_ = opened.w.Close()
			}
			return nil, err
		}
		op.handle = windows.Handle(op.r.Fd())
		pipes = append(pipes, op)
		if c.PTY {
			break
		}
	}
	return pipes, nil
}

// pump copies the stream to out until the stream ends, out refuses it, or finish stops it.
func (op *outputPipe) pump(out *sink) {
	defer close(op.done)
	defer func() {
		if !op.survivor {
			_ = op.r.Close()
		}
	}()
	buf := make([]byte, chunkSize)
	move := func() bool {
		n, err := op.r.Read(buf)
		if err != nil {
			return errors.Is(err, os.ErrClosed) || errors.Is(err, windows.ERROR_OPERATION_ABORTED) // cancelled by finish
		}
		return out.put(op.stream, buf[:n])
	}
	for !op.stopping.Load() {
		if !move() {
			return
		}
	}
	// The command has ended, so what it left in the pipe fits in one more read.
	if peekPipe(op.r) == streamHasBytes && !move() {
		return
	}
	op.survivor = peekPipe(op.r) != streamEnded
}

// finish waits for the stream to end. If a background process still holds it at handOffAt, finish
// starts a relay that copies it to the file to, and reports true.
func (op *outputPipe) finish(handOffAt time.Time, to *os.File) bool {
	for wait := time.Until(handOffAt); ; wait = pollEvery {
		select {
		case <-op.done:
			if op.survivor {
				_ = startRelay(op.r, to)
				_ = op.r.Close()
			}
			return op.survivor
		case <-time.After(wait):
			op.stopping.Store(true)
			_ = windows.CancelIoEx(op.handle, nil)
		}
	}
}
