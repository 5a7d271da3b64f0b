package remote

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

// A helper is a running helper program, which reaches the remote's service for us. Requests are
// numbered and written to its stdin, and a goroutine matches the replies on its stdout to them, so
// many requests can be under way at once. A helper never recovers from a failure: its link starts a
// new helper.
type helper struct {
	address  address
	process  *os.Process
	exited   chan struct{} // closed when the process has exited
	opened   chan struct{} // closed when the open request has succeeded or failed
	watchdog *watchdog
	// alive is cancelled by the first call of fail. All requests then return that call's error.
	alive context.Context
	fail  context.CancelCauseFunc

	sending sync.Mutex
	stdin   io.Closer
	out     *bufio.Writer

	mu      sync.Mutex
	lastID  uint64
	pending map[uint64]*pending
}

// A pending is a request that awaits its reply.
type pending struct {
	request
	reply chan protocol.Frame
}

// findHelper returns the path of the helper program for a scheme. It looks next to this executable
// before it searches PATH, because the helper there is of the same release.
func findHelper(scheme string) (string, error) {
	name := "cachier-remote"
	if !builtIn(scheme) {
		name += "-" + scheme
	}
	if self, err := os.Executable(); err == nil {
		if self, err = filepath.EvalSymlinks(self); err == nil {
			if path, err := exec.LookPath(filepath.Join(filepath.Dir(self), name)); err == nil {
				return path, nil
			}
		}
	}
	path, err := exec.LookPath(name)
	if err != nil {
		return "", fmt.Errorf("%s:// needs the program %s, which is neither beside cachier nor on PATH", scheme, name)
	}
	return path, nil
}

// startHelper starts the helper program and sends it the open request. It doesn't wait for the
// reply, so a failure to open the remote is reported by the first call of ask.
func startHelper(a address, limits protocol.Limits) (*helper, error) {
	path, err := findHelper(a.scheme)
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(path)
	cmd.SysProcAttr, cmd.Env = newProcessGroup(), append(os.Environ(), limits.Environ()...)
	stderr := new(firstBytes)
	cmd.Stderr, cmd.WaitDelay = stderr, exitTimeout
	stdin, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	for _, end := range []io.Closer{stdin, stdout} {
		if pipe, ok := end.(*os.File); ok {
			fsys.WidenPipe(pipe, protocol.MaxBody)
		}
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	h := &helper{
		address: a, process: cmd.Process, exited: make(chan struct{}), opened: make(chan struct{}),
		watchdog: newWatchdog(limits.Timeout), stdin: stdin, out: bufio.NewWriter(stdin), pending: map[uint64]*pending{},
	}
	h.alive, h.fail = context.WithCancelCause(context.Background())
	go func() { h.fail(h.watchdog.run(h.alive)) }()
	go func() {
		defer close(h.exited)
		err := h.receive(bufio.NewReader(stdout))
		if !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			h.fail(fmt.Errorf("%s: %s", filepath.Base(path), a.quote([]byte(err.Error()))))
		}
		_ = cmd.Wait()
		h.fail(fmt.Errorf("%s ended (%v) %s", filepath.Base(path), cmd.ProcessState, a.quote(*stderr)))
	}()
	go func() {
		defer close(h.opened)
		if _, err := h.exchange(request{Frame: protocol.Frame{Word: protocol.Open, Arg: protocol.Version, Body: []byte(a.url)}}); err != nil {
			failure, _ := errors.AsType[serviceError](err)
			failure.text = err.Error() // even an "unsupported" reply to open is a failure of the remote
			h.fail(failure)
		}
	}()
	return h, nil
}

func (h *helper) isAlive() bool { return h != nil && h.alive.Err() == nil }

// firstBytes keeps the start of a helper's stderr, to explain why it exited.
type firstBytes []byte

func (b *firstBytes) Write(p []byte) (int, error) {
	if len(*b) < 4096 {
		*b = append(*b, p...)
	}
	return len(p), nil
}

// receive passes each reply to its request, and tells the watchdog of progress. It returns when the
// helper closes its stdout or breaks the protocol, or when a request rejects a page of a list.
func (h *helper) receive(replies *bufio.Reader) error {
	for {
		f, err := protocol.Read(replies)
		if err != nil {
			return err
		}
		if f.Word == protocol.Moved {
			n, _ := strconv.ParseUint(f.Arg, 10, 31)
			h.watchdog.moved(int64(n))
			continue
		}
		h.mu.Lock()
		r := h.pending[f.ID]
		if f.Word != protocol.More {
			delete(h.pending, f.ID)
		}
		overtook := false
		for other := range h.pending {
			overtook = overtook || other < f.ID
		}
		h.mu.Unlock()
		switch {
		case r == nil || f.Word == protocol.More && r.more == nil:
			return fmt.Errorf("unexpected reply %q to request %d", f.Word, f.ID)
		case f.Word == protocol.More:
			if err := r.more(f.Body); err != nil {
				return err
			}
			h.watchdog.answered(0)
		case r.periodic && overtook:
			// An older request is still unanswered. If this reply counted as progress, a
			// lease's renewals would keep that request from ever timing out.
			h.watchdog.answeredWithoutProgress()
			r.reply <- f
		default:
			h.watchdog.answered(1)
			r.reply <- f
		}
	}
}

// ErrAbsent means that the remote holds no such thing.
var ErrAbsent = errors.New("not found")

// An unsupportedError says what a service lacks. It is no failure of the remote.
type unsupportedError string

func (e unsupportedError) Error() string        { return string(e) }
func (e unsupportedError) Is(target error) bool { return target == errors.ErrUnsupported }

// A HiddenError means that the service refused to say whether it has a value. Some services answer
// every miss that way, so the error matches ErrAbsent, although the value may exist.
type HiddenError struct{ text string }

func (e *HiddenError) Error() string        { return e.text }
func (e *HiddenError) Is(target error) bool { return target == ErrAbsent }

// A serviceError is a helper's error reply.
type serviceError struct {
	text  string
	cause protocol.Cause
	wait  time.Duration // how long the service asked us to wait before a retry
}

func (e serviceError) Error() string { return e.text }

// ask waits until the helper has opened the remote, and then calls exchange. For an Open request it
// only waits, and returns the helper's failure, if any.
func (h *helper) ask(r request) ([]byte, error) {
	<-h.opened
	if !h.isAlive() || r.Word == protocol.Open {
		return nil, context.Cause(h.alive)
	}
	return h.exchange(r)
}

// exchange sends a request and returns the body of its reply. A negative reply gives ErrAbsent, an
// unsupportedError or a serviceError. If the helper fails first, exchange returns that failure.
func (h *helper) exchange(asked request) ([]byte, error) {
	f, r := asked.Frame, &pending{asked, make(chan protocol.Frame, 1)}
	h.mu.Lock()
	h.lastID++
	f.ID = h.lastID
	h.pending[f.ID] = r
	h.mu.Unlock()
	h.watchdog.asked()
	go func() { // the write blocks if the helper has stopped reading
		h.sending.Lock()
		defer h.sending.Unlock()
		_ = protocol.Write(h.out, f) // the helper's exit or the watchdog reports a clearer error
	}()

	select {
	case <-h.alive.Done():
		return nil, context.Cause(h.alive)
	case reply := <-r.reply:
		switch reply.Word {
		case protocol.OK:
			return reply.Body, nil
		case protocol.No:
			return nil, ErrAbsent
		case protocol.Unsupported:
			return nil, unsupportedError(h.address.quote(reply.Body))
		default:
			cause, wait := protocol.ParseCause(reply.Arg)
			return nil, serviceError{h.address.quote(reply.Body), cause, wait}
		}
	}
}

// exitTimeout is how long a helper gets to close its connections and exit.
const exitTimeout = 250 * time.Millisecond

// close ends the helper by closing its stdin. It kills a helper that has failed, or that doesn't
// exit in time.
func (h *helper) close() {
	healthy := h.isAlive()
	h.fail(os.ErrClosed)
	_ = h.stdin.Close()
	if healthy && h.waitExit() {
		return
	}
	_ = h.process.Kill()
	h.waitExit() // the wait is bounded, since the process may be stuck in the kernel on a dead mount
}

// waitExit waits for up to exitTimeout, and reports whether the process has exited.
func (h *helper) waitExit() bool {
	select {
	case <-h.exited:
		return true
	case <-time.After(exitTimeout):
		return false
	}
}
