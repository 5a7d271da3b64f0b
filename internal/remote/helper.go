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

// A helper is the running program that reaches a remote for us.
type helper struct {
	address address
	process *os.Process
	exited  chan struct{}
	opened  chan struct{} // closed when the first request has its answer
	watch   *watchdog
	// alive ends with the first failure, whose cause all requests then return.
	alive context.Context
	fail  context.CancelCauseFunc

	sending sync.Mutex
	stdin   io.Closer
	out     *bufio.Writer

	mu      sync.Mutex
	lastID  uint64
	pending map[uint64]*pending
}

type pending struct {
	request
	reply chan protocol.Frame
}

// findHelper prefers the program beside this one, which is of the same release.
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

// startHelper doesn't wait for the remote to open. The first requests do.
func startHelper(a address, limits protocol.Limits) (*helper, error) {
	path, err := findHelper(a.scheme)
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(path)
	cmd.SysProcAttr, cmd.Env = ownGroup(), append(os.Environ(), limits.Environ()...)
	complaint := new(firstBytes)
	cmd.Stderr, cmd.WaitDelay = complaint, farewell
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
		watch: newWatchdog(limits.Timeout), stdin: stdin, out: bufio.NewWriter(stdin), pending: map[uint64]*pending{},
	}
	h.alive, h.fail = context.WithCancelCause(context.Background())
	go func() { h.fail(h.watch.run(h.alive)) }()
	go func() {
		defer close(h.exited)
		if err := h.receive(bufio.NewReader(stdout)); !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			h.fail(fmt.Errorf("%s: %s", filepath.Base(path), a.quote([]byte(err.Error()))))
		}
		_ = cmd.Wait()
		h.fail(fmt.Errorf("%s ended (%v) %s", filepath.Base(path), cmd.ProcessState, a.quote(*complaint)))
	}()
	go func() {
		defer close(h.opened)
		if _, err := h.exchange(request{Frame: protocol.Frame{Word: protocol.Open, Arg: protocol.Version, Body: []byte(a.url)}}); err != nil {
			said, _ := errors.AsType[serviceError](err)
			said.text = err.Error() // even "unsupported" is a failure here
			h.fail(said)
		}
	}()
	return h, nil
}

func (h *helper) isAlive() bool { return h != nil && h.alive.Err() == nil }

// firstBytes keeps the start of a helper's stderr, to explain its death.
type firstBytes []byte

func (b *firstBytes) Write(p []byte) (int, error) {
	if len(*b) < 4096 {
		*b = append(*b, p...)
	}
	return len(p), nil
}

func (h *helper) receive(replies *bufio.Reader) error {
	for {
		f, err := protocol.Read(replies)
		if err != nil {
			return err
		}
		if f.Word == protocol.Moved {
			n, _ := strconv.ParseUint(f.Arg, 10, 31)
			h.watch.moved(int64(n))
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
			return fmt.Errorf("%q for request %d, which expects none", f.Word, f.ID)
		case f.Word == protocol.More:
			if err := r.more(f.Body); err != nil {
				return err
			}
			h.watch.answered(0)
		case r.routine && overtook: // or a lease's renewals would hide a request that is stuck for ever
			h.watch.dropped()
			r.reply <- f
		default:
			h.watch.answered(1)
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

// A HiddenError is ErrAbsent from a service that won't say so: the value may be there, and forbidden.
type HiddenError struct{ said string }

func (e *HiddenError) Error() string        { return e.said }
func (e *HiddenError) Is(target error) bool { return target == ErrAbsent }

// A serviceError is a helper's error reply.
type serviceError struct {
	text  string
	cause protocol.Cause
	wait  time.Duration
}

func (e serviceError) Error() string { return e.text }

// ask sends a request once the remote is open, and waits for its reply or the helper's end.
// A request to open only waits for that.
func (h *helper) ask(r request) ([]byte, error) {
	if <-h.opened; !h.isAlive() || r.Word == protocol.Open {
		return nil, context.Cause(h.alive)
	}
	return h.exchange(r)
}

func (h *helper) exchange(asked request) ([]byte, error) {
	f, r := asked.Frame, &pending{asked, make(chan protocol.Frame, 1)}
	h.mu.Lock()
	h.lastID++
	f.ID = h.lastID
	h.pending[f.ID] = r
	h.mu.Unlock()
	h.watch.asked()
	go func() { // a helper that has stopped reading must not hold us
		h.sending.Lock()
		defer h.sending.Unlock()
		_ = protocol.Write(h.out, f) // its exit or the watchdog gives a better reason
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

// farewell is how long a helper gets to close its connections and exit.
const farewell = 250 * time.Millisecond

func (h *helper) close() {
	healthy := h.isAlive()
	h.fail(os.ErrClosed)
	_ = h.stdin.Close()
	if healthy && h.exits() {
		return
	}
	_ = h.process.Kill()
	h.exits() // it may be stuck in the kernel, on a dead mount
}

func (h *helper) exits() bool {
	select {
	case <-h.exited:
		return true
	case <-time.After(farewell):
		return false
	}
}
