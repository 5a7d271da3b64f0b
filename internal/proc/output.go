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

	// blockedAfter is how long a write may block before we suspect a deadlock, in which our reader
	// waits for another call that is waiting for our lock.
	blockedAfter = 2 * time.Second

	// linger is how long we wait for one end of a stream after the other end has gone, before the
	// recording counts as incomplete. It allows for a `>(tee log)` that ends just after the command,
	// and for a command that ends just after the `head` that read all its output.
	linger = 500 * time.Millisecond
)

// Write writes all of p to stream s, unbuffered. It ignores errors on stderr, as most programs do,
// except for a broken pipe, which would have killed the command. Pass its error to WriteExit.
func (f Streams) Write(s Stream, p []byte) error {
	err := writeAll(f.file(s), p)
	if err == nil || s == Stderr && !isBrokenPipe(err) {
		return nil
	}
	return fmt.Errorf("write %s: %w", s, err)
}

// WriteExit returns how a command would have ended if its own write had failed with err. After a broken
// pipe it dies of SIGPIPE, and the caller should print nothing. After any other error it exits with
// code 1, and the caller should print the error.
func WriteExit(err error) Exit {
	if isBrokenPipe(err) {
		return KilledBy(syscall.SIGPIPE)
	}
	return Exit{Code: 1}
}

// sink writes a running command's output to our own streams, and passes what it has written to
// Command.Record. It keeps any write error for the Result.
type sink struct {
	to      Streams
	blocked func()

	// order is held across each write and its recording, so that both happen in the same order. It is
	// separate from mu so that finish need not wait for a blocked write.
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

// put writes p to stream s and records it. It reports false if the caller should close the command's
// pipe, which is our only way to tell the command that its output can't be written.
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
	// EIO means that our terminal has gone. Keep the pipe open then, or a job that has outlived its
	// terminal would die of SIGPIPE when it prints.
	return errors.Is(err, syscall.EIO)
}

func (k *sink) write(s Stream, p []byte) error {
	if k.blocked != nil {
		defer time.AfterFunc(blockedAfter, k.blocked).Stop()
	}
	return k.to.Write(s, p)
}

// finish stops the recording, and fills in the fields of r that concern output. After a write error it
// also changes an exit by success or SIGPIPE to code 1.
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
