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
	channels, err := openChannels(c)
	if err != nil {
		return r, err
	}
	files := []*os.File{stdin, c.Streams.file(Stdout), c.Streams.file(Stderr)}
	if len(channels) > 0 {
		files[Stdout], files[Stderr] = channels[0].w, channels[len(channels)-1].w
	}

	// The console sends its events to the command too.
	caught := make(chan os.Signal, 1)
	signal.Notify(caught, os.Interrupt, syscall.SIGTERM)
	defer func() {
		signal.Stop(caught)
		r.Interrupted = len(caught) > 0 || uint32(r.Exit.Code) == uint32(windows.STATUS_CONTROL_C_EXIT)
	}()

	began := time.Now()
	process, err := start(c, files)
	for _, ch := range channels {
		_ = ch.w.Close()
		go ch.pump(out)
	}
	if err == nil {
		defer guard(process.Pid)()
		r.Exit = wait(process)
		r.Duration = time.Since(began)
	} else {
		err = startError(c.Args[0], err)
	}
	leaveAt := time.Now().Add(linger)
	for _, ch := range channels {
		r.Survivor = ch.finish(leaveAt, c.Streams.file(ch.stream)) || r.Survivor
	}
	out.finish(&r)
	return r, err
}

func wait(process *os.Process) Exit {
	state, err := process.Wait()
	if err != nil {
		return KilledBy(syscall.SIGKILL) // its fate is unknown, so not a success
	}
	return Exit{Code: state.ExitCode()}
}

// channel carries one stream from the command, which writes w, to us.
type channel struct {
	stream   Stream
	r, w     *os.File
	handle   windows.Handle // of r
	leaving  atomic.Bool
	done     chan struct{}
	survivor bool
}

// openChannels gives a PTY command one pipe for both streams. A pseudo-console
// would rewrite its output as updates to a screen.
func openChannels(c Command) (channels []*channel, err error) {
	if !c.captures() {
		return nil, nil
	}
	for _, s := range []Stream{Stdout, Stderr} {
		ch := &channel{stream: s, done: make(chan struct{})}
		if ch.r, ch.w, err = os.Pipe(); err != nil {
			for _, opened := range channels {
				_ = opened.r.Close()
				_ = opened.w.Close()
			}
			return nil, err
		}
		ch.handle = windows.Handle(ch.r.Fd())
		if channels = append(channels, ch); c.PTY {
			break
		}
	}
	return channels, nil
}

func (ch *channel) pump(out *sink) {
	defer close(ch.done)
	defer func() {
		if !ch.survivor {
			_ = ch.r.Close()
		}
	}()
	buf := make([]byte, chunkSize)
	move := func() bool {
		n, err := ch.r.Read(buf)
		if err != nil {
			return errors.Is(err, os.ErrClosed) || errors.Is(err, windows.ERROR_OPERATION_ABORTED) // cancelled by finish
		}
		return out.put(ch.stream, buf[:n])
	}
	for !ch.leaving.Load() {
		if !move() {
			return
		}
	}
	// One more read takes all that the command itself can have left.
	if peekPipe(ch.r) == streamHasBytes && !move() {
		return
	}
	ch.survivor = peekPipe(ch.r) != streamEnded
}

// finish waits for the stream's end until leaveAt, then hands it to a relay
// and reports that it did.
func (ch *channel) finish(leaveAt time.Time, to *os.File) bool {
	for wait := time.Until(leaveAt); ; wait = pollEvery {
		select {
		case <-ch.done:
			if ch.survivor {
				_ = startRelay(ch.r, to)
				_ = ch.r.Close()
			}
			return ch.survivor
		case <-time.After(wait):
			ch.leaving.Store(true)
			_ = windows.CancelIoEx(ch.handle, nil)
		}
	}
}
