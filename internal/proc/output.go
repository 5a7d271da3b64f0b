package proc

import (
	"errors"
	"fmt"
	"sync"
	"syscall"
	"time"
)

const (
	// chunkSize is what a pipe holds by default, so one read empties it.
	chunkSize = 64 << 10

	// blockedAfter is how long a write may be stuck before we suspect that its
	// reader is waiting for a call that is waiting for us.
	blockedAfter = 2 * time.Second

	// linger is how long one end of a stream may outlast the other and still
	// leave a whole result: a `>(tee log)` that ends just after the command,
	// or a command that ends just after the `head` that read all it wrote.
	linger = 500 * time.Millisecond
)

// Write writes all of p, unbuffered, as a command would. Give its error to WriteExit.
// A fault on stderr is dropped, as programs drop it, unless it would have killed them.
func (f Streams) Write(s Stream, p []byte) error {
	err := writeAll(f.file(s), p)
	if err == nil || s == Stderr && !isBrokenPipe(err) {
		return nil
	}
	return fmt.Errorf("write %s: %w", s, err)
}

// WriteExit is how a command would have ended on meeting err from Write: by
// SIGPIPE if the reader left, which calls for no message, and otherwise with
// code 1, which does.
func WriteExit(err error) Exit {
	if isBrokenPipe(err) {
		return KilledBy(syscall.SIGPIPE)
	}
	return Exit{Code: 1}
}

// sink takes a running command's output to our streams and to its recorder.
type sink struct {
	to      Streams
	blocked func()

	// order keeps the recording in the order of delivery. It isn't mu, since finish must not wait for a stuck write.
	order sync.Mutex

	mu       sync.Mutex
	record   func(Stream, []byte)
	waited   time.Duration
	cutShort bool
	writeErr error
}

func newSink(c Command) *sink {
	k := &sink{to: c.Streams, record: c.Record}
	if c.Blocked != nil {
		k.blocked = sync.OnceFunc(c.Blocked)
	}
	return k
}

// put passes p on, and reports whether the stream should stay open. Closing it
// is our only way to tell the command that its output goes nowhere.
func (k *sink) put(s Stream, p []byte) bool {
	k.order.Lock()
	defer k.order.Unlock()
	began := time.Now()
	err := k.write(s, p)
	k.mu.Lock()
	defer k.mu.Unlock()
	k.waited += time.Since(began)
	if err == nil {
		if k.record != nil {
			k.record(s, p)
		}
		return true
	}
	k.cutShort = true
	if !isBrokenPipe(err) {
		k.writeErr = err
	}
	// A job that has outlived its terminal must not be killed for printing.
	return errors.Is(err, syscall.EIO)
}

func (k *sink) write(s Stream, p []byte) error {
	if k.blocked != nil {
		defer time.AfterFunc(blockedAfter, k.blocked).Stop()
	}
	return k.to.Write(s, p)
}

// finish ends the recording and adds what became of the output to r.
func (k *sink) finish(r *Result) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.record = nil
	r.CutShort = r.CutShort || k.cutShort
	r.WriteErr, r.Waited = k.writeErr, k.waited
	if k.writeErr != nil && (r.Exit == Exit{} || r.Exit == KilledBy(syscall.SIGPIPE)) {
		r.Exit = WriteExit(k.writeErr)
	}
}
