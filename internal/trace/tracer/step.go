//go:build linux && (amd64 || arm64)

package tracer

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/wire"
)

// step is the tracer's side of a step.
type step struct {
	injector
	image   image
	cachier *os.File // for this step
}

// run sees a parked process through to its end, or lets it go.
func (s *step) run() {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	defer func() { _, _, _ = wait(s.id) }() // if it was killed while we had it, only this lets its parent know
	if s.seizeParked() != nil {
		return
	}
	if err := s.announce(); err != nil {
		tellIfDropped(err)
		s.detach()
		return
	}
	defer s.cachier.Close()
	for s.awaitVerdict() {
		// A step that cachier never read of, for want of descriptors, has had nothing replayed.
		switch verdict, r := readVerdict(s.cachier, runPlainly); verdict {
		case runTraced:
			paths := [3]string{r.Text(), r.Text(), r.Text()}
			options, err := decodeOptions(r.Bytes())
			if err == nil {
				err = s.redirect(paths)
			}
			if s.killed() { // that is no fault, and how it ended may be lost
				return
			}
			if _, _ = s.cachier.Write(frame(textOf(err))); err == nil {
				s.trace(options)
				return
			}
		case exitAtOnce:
			_ = s.aim(unix.SYS_EXIT_GROUP, uint64(r.Int()))
			_ = unix.Kill(s.id, unix.Signal(r.Int()))
			_ = ptrace(unix.PTRACE_DETACH, s.id, 0, 0)
			return
		case outputLost: // cachier may have been half way through a replay
			_ = unix.Kill(s.id, unix.SIGKILL)
			return
		default:
			s.detach()
			return
		}
	}
	s.detach()
}

func (s *step) detach() {
	_ = s.saved.set(s.id)
	_ = ptrace(unix.PTRACE_DETACH, s.id, 0, 0)
}

// announce tells cachier of the step, and gives it the process's descriptors.
func (s *step) announce() error {
	started := startedStep{Program: Program{Path: s.image.Path, Args: s.image.givenArgs(s.thread)}}
	var errs [4]error
	var fds []int
	started.Dir, errs[0] = os.Readlink(s.proc("cwd"))
	started.Env, errs[1] = s.words("environ")
	started.Umask, errs[2] = s.status("Umask", 8)
	fds, started.numbers, errs[3] = s.copyDescriptors()
	defer closeAll(fds...)
	if err := errors.Join(errs[:]...); err != nil || !strings.HasPrefix(started.Dir, "/") || strings.HasSuffix(started.Dir, " (deleted)") {
		return cmp.Or(err, fs.ErrNotExist)
	}
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	s.cachier = os.NewFile(uintptr(pair[0]), "cachier")
	// As much as fits goes first, so that cachier needn't wait for it, and can't drop the socket unnoticed.
	message := frame(started.encode())
	sent, _ := unix.SendmsgN(pair[0], message, nil, nil, unix.MSG_DONTWAIT)
	err = unix.Sendmsg(controlFD, []byte{0}, unix.UnixRights(append(pair[1:], fds...)...), nil, unix.MSG_NOSIGNAL)
	if closeAll(pair[1]); err == nil && sent < len(message) {
		_, err = s.cachier.Write(message[sent:])
	}
	if err != nil {
		_ = s.cachier.Close()
	}
	return err
}

// awaitVerdict reports false if the process is to die first. While it is held, no signal can reach it.
func (s *step) awaitVerdict() bool {
	const lookEvery = 50 // milliseconds
	for {
		if ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(s.cachier.Fd()), Events: unix.POLLIN}}, lookEvery); ready > 0 {
			return true
		}
		if s.doomed() {
			return false
		}
	}
}

// doomed reports whether the process is dead, or has a signal pending that will end it. It has no handlers yet.
func (s *step) doomed() bool {
	mask := func(field string) int {
		bits, _ := s.status(field, 16)
		return bits
	}
	pending := (mask("SigPnd") | mask("ShdPnd")) &^ mask("SigBlk") &^ mask("SigIgn")
	for _, harmless := range []unix.Signal{unix.SIGCHLD, unix.SIGCONT, unix.SIGURG, unix.SIGWINCH, unix.SIGSTOP, unix.SIGTSTP, unix.SIGTTIN, unix.SIGTTOU} {
		pending &^= 1 << (harmless - 1)
	}
	return pending != 0 || s.killed()
}

// killed reports whether the process has left the stop in which we hold it.
func (s *step) killed() bool {
	_, err := getRegisters(s.id)
	return err != nil
}

// trace runs the step under the filter. When it ends it stays a zombie, which
// its parent can't see, until cachier has delivered and stored what it made.
func (s *step) trace(o Options) {
	w := newSession(o, s.cachier)
	w.threads[s.id], w.family[s.id], w.filtered, w.isStep = s.thread, true, true, true
	w.startedAs(s.thread, s.image.Path)
	_ = s.saved.set(s.id)
	if w.wantsListener(s.thread) {
		w.listenTo(s.thread)
	}
	last := make(chan verdict, 1)
	go func() {
		verdict, _ := readVerdict(s.cachier, outputLost)
		w.mu.Lock()
		w.rec.Refuse("nobody waits for it") // it may be a daemon, and run for days
		w.mu.Unlock()
		last <- verdict
	}()
	s.resume(0)

	exit, interrupted := w.serveUntilEnd(s.id)
	var ended wire.Writer
	ended.Int(int64(exit.Code))
	ended.Int(int64(exit.Signal))
	ended.Bool(interrupted)
	_, _ = s.cachier.Write(frame(ended.Buf))

	const pause = 200 * time.Microsecond // no wait passes over one zombie and sees the others
	for since := time.Now(); len(last) == 0 && w.serveSurvivors(); time.Sleep(pause) {
		if time.Since(since) > grace {
			w.refuseSurvivors()
			w.report()
		}
	}
	w.report()
	if <-last == outputLost {
		s.killParent()
	}
	_, _, _ = wait(s.id)
	w.loop()
	w.listeners.Wait()
}

// killParent keeps a driver from taking the step's exit code for proof that its output is whole.
func (s *step) killParent() {
	parent, _ := s.status("PPid", 10)
	if tracer, _ := (&thread{id: parent}).status("TracerPid", 10); tracer != 0 && unix.Tgkill(os.Getpid(), tracer, 0) == nil {
		_ = unix.Kill(parent, unix.SIGKILL)
	}
}

// startedAs notes the exec that made a step, which was over before the recording began.
func (w *session) startedAs(t *thread, path string) {
	s := &stop{session: w, thread: t}
	if p, ok := s.pathAt(unix.AT_FDCWD, path); ok {
		s.execute(p)
	}
	if program, _ := os.Readlink(t.proc("exe")); !t.runs(program) {
		w.rec.Refuse("its program was replaced as it started")
	}
	w.began(t)
}

// serveUntilEnd serves the tracees until the process root has ended, and leaves that unreaped.
func (w *session) serveUntilEnd(root int) (exit proc.Exit, interrupted bool) {
	const exited = 1 // CLD_EXITED
	for {
		info, err := peek(unix.WEXITED)
		if err != nil { // another tracer has taken it, so the run is refused
			awaitExit(root)
			return exit, interrupted
		}
		w.mu.Lock()
		id := int(info.pid)
		if id == root && info.hasEnded() {
			w.forget(root)
			w.mu.Unlock()
			if info.code == exited {
				return proc.Exit{Code: int(info.status)}, interrupted
			}
			return proc.KilledBy(unix.Signal(info.status)), interrupted
		}
		if status, ok := take(&info); ok {
			interrupted = interrupted || w.interrupts(id, status)
			w.handle(id, status)
		}
		w.mu.Unlock()
	}
}

func awaitExit(pid int) {
	if fd, err := unix.PidfdOpen(pid, 0); err == nil {
		defer closeAll(fd)
		for ready := 0; ready <= 0; {
			ready, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, -1)
		}
	}
}

// interrupts reports whether a stop is for a signal from outside the step, such as Ctrl-C or a timeout's.
func (w *session) interrupts(id int, status unix.WaitStatus) bool {
	const fromKernel, fromTimer = 0x80, -2 // SI_KERNEL and SI_TIMER
	var info signalInfo
	sig := status.StopSignal()
	if !status.Stopped() || eventOf(status) != 0 || !slices.Contains(proc.Interruptions, os.Signal(sig)) ||
		ptracePointer(unix.PTRACE_GETSIGINFO, id, 0, unsafe.Pointer(&info)) != nil {
		return false
	}
	if info.code == fromKernel {
		return sig != unix.SIGALRM
	}
	return info.code != fromTimer && !w.family[int(info.pid)]
}

// serveSurvivors handles what is ready among the processes that have outlasted the step's own, and reports whether any lives.
func (w *session) serveSurvivors() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	for id := range w.threads {
		if got, status, _ := waitWith(id, unix.WNOHANG); got == id {
			w.handle(id, status)
		}
	}
	for {
		info, err := peek(unix.WSTOPPED | unix.WNOHANG)
		if err != nil || info.pid == 0 {
			return err == nil || len(w.threads) > 0
		}
		if status, ok := take(&info); ok {
			w.handle(int(info.pid), status)
		}
	}
}
