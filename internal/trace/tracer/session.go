//go:build linux && (amd64 || arm64)

package tracer

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/trace/changelog"
	"github.com/cachier-cli/cachier/internal/trace/record"
)

// grace is how long processes may outlast the command before they count as daemons.
const grace = 250 * time.Millisecond

const (
	followOptions = unix.PTRACE_O_TRACESYSGOOD | unix.PTRACE_O_TRACEEXEC |
		unix.PTRACE_O_TRACEFORK | unix.PTRACE_O_TRACEVFORK | unix.PTRACE_O_TRACECLONE
	// EXITKILL kills the tracees if the tracer dies. With no tracer, a process under the filter could open no file, and
	// might do harm by acting on those errors.
	seizeOptions = followOptions | unix.PTRACE_O_TRACESECCOMP | unix.PTRACE_O_EXITKILL
)

const syscallStop = unix.SIGTRAP | 0x80

// session is the tracing of one command, or of one step of a build, with all the processes that it starts. It lives in
// the tracer's process.
//
// One OS thread waits for the tracees. At each stop it calls handle, which passes the system call to its handler and
// resumes the tracee. The handlers tell rec what they see. Other goroutines serve the seccomp listeners and wait for
// word from cachier, so they all share the session under mu. A session reports to cachier once. After that it goes on
// resuming any tracees that are left, such as a daemon, until they have ended.
type session struct {
	mu       sync.Mutex // held while a stop is handled, and while the report is made
	rec      *record.Recorder
	changes  *changelog.Writer
	control  *os.File
	reported bool
	isStep   bool
	// stepping says that the tracees have no filter, and stop at every call once the first has started its program.
	stepping, started bool
	terminals         terminalReads
	// takeAway, if it is set, may take a thread from the session just after its exec, and then reports true.
	takeAway func(*thread) bool

	table     *[lastKnownCall + 1]call // the calls, by number
	threads   map[int]*thread          // the tracees that are alive, by thread id
	family    map[int]bool             // every id that a tracee has had
	filtered  bool                     // the filter has stopped a call
	sockets   sockets
	listened  map[int]bool // the tracees whose read-only calls go to a seccomp listener
	listeners sync.WaitGroup
	scratch   [unix.PathMax]byte // a buffer for the path that is being read
}

// thread is a traced thread, which ptrace calls a tracee.
type thread struct {
	id       int
	atExit   exit            // gets the result of the call in progress; nil if that doesn't matter
	program  *record.Program // nil until programOf or began sets it
	loader   *uint64         // where its loader is mapped; nil until inLoader has looked
	last     stop            // its latest call
	stepping bool            // It stops at every call.

	// These fields serve to hand the thread over to a tracer that the command runs. See nested.go.
	leaving  bool  // The thread is to be released at its next stop between calls.
	wanted   []int // These threads want to trace it, and stay stopped until it is released.
	stranded bool  // Releasing it failed, and is not tried again.
}

// traceCommand is the main function of the tracer's process for Run.
func traceCommand() {
	startPoller()
	signal.Ignore(unix.SIGCHLD) // or each stop would also run a signal handler
	control, handshake := os.NewFile(controlFD, "cachier"), os.NewFile(handshakeFD, "launcher")
	encoded, err := readFrame(control)
	if err != nil {
		return
	}
	options, err := decodeOptions(encoded)
	if err != nil {
		return
	}
	w := newSession(options, control)
	answer := byte(withFilter)
	if !canHandOver() {
		w.stepping, answer = true, withoutFilter
	}
	if err := seize(handshake, seizeOptions, answer); err != nil {
		w.rec.Refuse("%s", unavailable(err))
	}
	relaxTimers()
	go w.reportSurvivors()
	w.loop()
	w.report()
	w.listeners.Wait()
}

// startPoller makes the Go runtime open its poller's descriptors now. Otherwise the runtime would open them at the
// first sleep, and crash if no descriptor were free by then.
func startPoller() { time.AfterFunc(time.Hour, func() {}).Stop() }

var table = sync.OnceValue(func() *[lastKnownCall + 1]call {
	var byNumber [lastKnownCall + 1]call
	for _, c := range calls() {
		byNumber[c.number] = c
	}
	return &byNumber
})

func newSession(o Options, control *os.File) *session {
	changes := &changelog.Writer{Path: o.ChangeLog}
	w := &session{
		changes: changes,
		rec:     record.NewRecorder(o.View, changes.Add), control: control, table: table(),
		threads: map[int]*thread{}, family: map[int]bool{}, listened: map[int]bool{},
		sockets: sockets{allowed: o.AllowSockets, bound: map[string]bool{}, listening: map[int]bool{}},
	}
	w.rec.IsOwnProcess = func(id int) bool { return w.family[id] }
	return w
}

// seize reads the launcher's process id, attaches to that process, and sends it answer. After an error the launcher
// gets no answer, and runs the command untraced.
func seize(launcher *os.File, options uintptr, answer byte) error {
	defer func() { _ = launcher.Close() }()
	var pid [4]byte
	if _, err := io.ReadFull(launcher, pid[:]); err != nil {
		return fmt.Errorf("the command did not start: %w", err)
	}
	if err := ptrace(unix.PTRACE_SEIZE, int(order.Uint32(pid[:])), 0, options); err != nil {
		return os.NewSyscallError("ptrace", err)
	}
	_, err := launcher.Write([]byte{answer})
	return err
}

// reportSurvivors waits until cachier says that the command has ended, and then for the grace period. If tracees are
// still alive then, it refuses the run and reports, so that cachier needn't wait for a daemon.
func (w *session) reportSurvivors() {
	_, _ = io.Copy(io.Discard, w.control)
	time.Sleep(grace)
	w.refuseSurvivors()
	w.report()
	leaveSession()
}

func (w *session) refuseSurvivors() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for id := range w.threads {
		w.rec.Refuse("it left a process running: %s (%d)", commandName(id), id)
	}
}

// leaveSession detaches the tracer from the user's login session. Otherwise a logout would kill the tracer, and with it
// any daemon that it traces.
func leaveSession() {
	signal.Ignore(unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTSTP)
	// A group's leader may not begin a session, so pass through another group.
	if session, err := unix.Getsid(0); err == nil && unix.Setpgid(0, session) == nil {
		_, _ = unix.Setsid()
	}
}

// report ends the recording, and sends cachier the result. A second call does nothing.
func (w *session) report() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.reported {
		return
	}
	w.reported = true
	if !w.filtered {
		w.rec.Refuse("%s", unavailable(errors.New("a seccomp filter could not be installed")))
	}
	w.refuseIfTerminalWasRead()
	if w.sockets.accepted > w.sockets.connected {
		w.refuseSocket("a connection from another process")
	}
	_, _ = w.control.Write(frame(record.EncodeReport(w.rec.Stop())))
	w.changes.Close()
}

// loop serves the tracees until none is left.
func (w *session) loop() {
	for {
		id, status, err := waitAny()
		if err != nil {
			return
		}
		w.mu.Lock()
		w.handle(id, status)
		w.mu.Unlock()
	}
}

// handle deals with one result of wait. It resumes the thread, unless the thread has ended, was handed over, or must
// stay stopped. The caller holds w.mu.
func (w *session) handle(id int, status unix.WaitStatus) {
	if !status.Stopped() {
		w.forget(id)
		return
	}
	t := w.threads[id]
	if t == nil {
		t = &thread{id: id}
		w.threads[id], w.family[id] = t, true
	}
	var deliver unix.Signal
	sig := status.StopSignal()
	switch eventOf(status) {
	case unix.PTRACE_EVENT_SECCOMP:
		held := w.enter(t)
		if held {
			return
		}
	case unix.PTRACE_EVENT_FORK, unix.PTRACE_EVENT_VFORK, unix.PTRACE_EVENT_CLONE:
		if child, err := unix.PtraceGetEventMsg(id); err == nil {
			w.family[int(child)] = true
			if w.listened[id] {
				w.listened[int(child)] = true
			}
		}
	case unix.PTRACE_EVENT_EXEC:
		if taken := w.executed(t); taken {
			return
		}
	case unix.PTRACE_EVENT_STOP:
		if t.leaving && w.release(t) {
			return
		}
		if sig != unix.SIGTRAP { // job control: it stays stopped until SIGCONT
			_ = ptrace(unix.PTRACE_LISTEN, id, 0, 0)
			return
		}
	default:
		if sig != syscallStop {
			deliver = sig
			if w.listened[id] {
				w.restartLook(t)
			}
		} else if info, err := syscallInfo(id); err == nil && info.op == unix.PTRACE_SYSCALL_INFO_EXIT {
			t.finish(info.result())
		} else if err == nil && w.stepping {
			held := w.enterUnfiltered(t, info)
			if held {
				return
			}
		}
	}
	t.stepping = w.stepping && w.started
	t.resume(deliver)
}

func eventOf(status unix.WaitStatus) int { return int(status >> 16) }

// resume lets t run on, and delivers the signal unless that is zero. It can fail only if t was killed, which wait will
// report.
func (t *thread) resume(deliver unix.Signal) {
	if t.leaving {
		_ = ptrace(unix.PTRACE_INTERRUPT, t.id, 0, 0) // Any other stop cancels the earlier interrupt.
	}
	request := unix.PTRACE_CONT
	if t.atExit != nil || t.stepping {
		request = unix.PTRACE_SYSCALL
	}
	_ = ptrace(request, t.id, 0, uintptr(deliver))
}

// finish gives the result of the call in progress to the handler that asked for it, if any did.
func (t *thread) finish(errno unix.Errno) {
	if atExit := t.atExit; atExit != nil {
		t.atExit = nil
		atExit(errno)
	}
}

// forget drops a thread that has ended or was released. Its call in progress, if any, ends with ECANCELED.
func (w *session) forget(id int) {
	t := w.threads[id]
	if t == nil {
		return
	}
	delete(w.threads, id)
	delete(w.listened, id)
	t.finish(unix.ECANCELED)
	t.resumeWanting()
}

// resumeWanting resumes the threads that have been waiting to trace t.
func (t *thread) resumeWanting() {
	for _, id := range t.wanted {
		_ = ptrace(unix.PTRACE_CONT, id, 0, 0)
	}
	t.wanted = nil
}

// enter handles the start of a call, and reports whether t must stay stopped.
func (w *session) enter(t *thread) (held bool) {
	w.filtered = true
	info, err := syscallInfo(t.id)
	if err != nil {
		if !errors.Is(err, unix.ESRCH) {
			w.rec.Refuse("%s", unavailable(os.NewSyscallError("ptrace", err)))
		}
		return false
	}
	s := w.stopOf(t, info.ip, info.args)
	switch {
	case info.arch != auditArch || info.number&foreignCallBit != 0:
		w.rec.Refuse("%s uses the system calls of another architecture", commandName(t.id))
	case info.number > lastKnownCall || w.table[info.number].enter == nil:
		number := info.number
		t.atExit = func(errno unix.Errno) {
			if errno != unix.ENOSYS {
				w.rec.Refuse("it made system call %d, which this version of cachier doesn't know", number)
			}
		}
	case w.table[info.number].vital || !w.rec.Refused():
		t.atExit = w.table[info.number].enter(s)
	}
	return s.held
}

// executed handles a successful exec. The thread that called exec now has the process's id, and the process's other
// threads are gone.
func (w *session) executed(t *thread) (taken bool) {
	if former, err := unix.PtraceGetEventMsg(t.id); err == nil && int(former) != t.id {
		w.forget(int(former))
		t.finish(unix.ECANCELED)
	}
	if w.takeAway != nil && w.takeAway(t) {
		w.forget(t.id)
		return true
	}
	if w.stepping && !w.started { // The launcher's exec was not seen.
		image, _ := t.readImage()
		w.startedAs(t, image.Path)
		return false
	}
	w.began(t)
	if w.wantsListener(t) {
		t.atExit = func(errno unix.Errno) {
			if errno == 0 {
				w.listenTo(t)
			}
		}
	}
	return false
}

// began notes the program that t has just begun to run.
func (w *session) began(t *thread) {
	t.loader = nil
	if !w.started {
		w.started = true
		w.watchInheritedTerminals(t)
	}
	// With binfmt_misc, the program is one that nothing so far has named.
	if program, err := os.Readlink(t.proc("exe")); err == nil && !w.rec.Refused() {
		w.rec.Execute(record.Path{PID: t.id, Dir: program})
		t.program = t.start(w.rec, program, t.program)
	}
}
