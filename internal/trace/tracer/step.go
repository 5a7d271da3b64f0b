//go:build linux && (amd64 || arm64)

package tracer

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/steps/choice"
	"github.com/cachier-cli/cachier/internal/wire"
)

// step is the tracer's side of one step of a build; heldStep is cachier's side.
//
// A tracee takes requests from only one OS thread, and steps run in parallel. So the thread that traces the drivers
// parks the process right after its exec, and each step attaches to its process again from a thread of its own. The
// step then sends cachier the program and copies of its descriptors, and carries out the verdict that comes back. The
// process has not run an instruction of its program until then, so the injector can still make it exit, or give it
// other streams and the filter.
type step struct {
	injector
	image image
	class choice.Class
	build *buildTracer
	// filtered says that the process has the filter already, because another step started it. It can't be left without a tracer.
	filtered bool
	cachier  *os.File // a socket to cachier that serves this step alone
}

// run attaches to the parked process, announces it to cachier, and carries out cachier's verdict. If the step can't be
// announced, the process runs untraced.
func (s *step) run() {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	// If the process was killed while it was held, its parent learns that only after this wait.
	defer func() { _, _, _ = wait(s.id) }()
	if s.seizeParked(seizeOptions) != nil {
		return
	}
	if err := s.announce(); err != nil {
		tellIfDropped(err)
		s.detach()
		return
	}
	defer s.cachier.Close()
	for s.awaitVerdict() {
		// If cachier ran out of descriptors and never read the announcement, it has replayed nothing, so the step may
		// run.
		switch verdict, r := readVerdict(s.cachier, runPlainly); verdict {
		case runTraced:
			paths := [3]string{r.Text(), r.Text(), r.Text()}
			options, err := decodeOptions(r.Bytes())
			if err == nil {
				err = s.redirect(paths, !s.steps())
			}
			if s.killed() { // That is no fault of tracing, and the exit status may be lost.
				return
			}
			_, _ = s.cachier.Write(frame(textOf(err)))
			if err == nil {
				s.trace(options)
				return
			}
		case runAsDriver:
			mayBeTest := r.Bool()
			s.build.chooser.Remember(choice.DecodeDrivers(r.Bytes()))
			if s.mayUsePtrace(s.image.Executable, mayBeTest) || s.filtered {
				s.detach()
			} else if s.aim(unix.SYS_PPOLL) == nil && ptrace(unix.PTRACE_DETACH, s.id, 0, 0) == nil {
				s.build.followParked(s.injector, choice.Driver)
			}
			return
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

// detach lets the process run as it would have without us. One that has the filter is served until it and its children have ended.
func (s *step) detach() {
	_ = s.saved.set(s.id)
	if !s.filtered {
		_ = ptrace(unix.PTRACE_DETACH, s.id, 0, 0)
		return
	}
	w := s.newSession(Options{})
	w.rec.Refuse("nothing is recorded")
	s.resume(0)
	w.loop()
	w.listeners.Wait()
}

// steps reports whether the step is traced without the filter. A build tool starts no tracer, so it can always have one.
func (s *step) steps() bool { return !s.filtered && s.class != choice.BuildTool && !canHandOver() }

// newSession returns the session in which the step's process runs under the filter.
func (s *step) newSession(o Options) *session {
	w := newSession(o, s.cachier)
	w.threads[s.id], w.family[s.id], w.filtered, w.isStep = s.thread, true, true, true
	w.stepping, s.stepping = s.steps(), s.steps()
	if s.class == choice.Unknown {
		w.takeAway = func(t *thread) bool { return s.takeIfTrusted(w, t) }
	}
	return w
}

// takeIfTrusted looks at a program that an unknown step has just started. A build tool becomes a step of its own, and
// takeIfTrusted then reports true. Either that or a test runner shows that the unknown program is really a driver.
func (s *step) takeIfTrusted(w *session, t *thread) bool {
	image, err := t.readImage()
	if err != nil {
		return false
	}
	class, program := s.build.chooser.Choose(t.id, image.Exec)
	if s.build.chooser.MakesDriver(class, program) {
		w.rec.RefuseAsDriver(program.Names[len(program.Names)-1])
	}
	return class.IsTrusted() && s.build.startStep(t, &step{image: image, class: class, filtered: !w.stepping})
}

// announce sends cachier a new socket for this step, with copies of the process's descriptors, and describes the
// program on that socket. It fails if the process can't be inspected, or if its working directory has no usable path.
func (s *step) announce() error {
	started := startedStep{Program: Program{Path: s.image.Path, Args: s.image.givenArgs(s.thread), Class: s.class}}
	started.Executable, started.ExecutableArgs = s.image.Executable, s.image.Args
	status, err := s.readProc("status")
	if err != nil || s.view(string(status)) != ownView() {
		return cmp.Or(err, errors.New("its mounts, root directory or user are not cachier's"))
	}
	var errs [3]error
	var fds []int
	started.Dir, errs[0] = os.Readlink(s.proc("cwd"))
	started.Env, errs[1] = s.words("environ")
	umask, _ := strconv.ParseUint(statusField(string(status), "Umask"), 8, 32)
	var allowed unix.CPUSet
	_ = unix.SchedGetaffinity(s.id, &allowed)
	started.Umask, started.Processors = int(umask), allowed.Count()
	fds, started.numbers, errs[2] = s.copyDescriptors()
	defer closeAll(fds...)
	if err := errors.Join(errs[:]...); err != nil || !strings.HasPrefix(started.Dir, "/") || strings.HasSuffix(started.Dir, " (deleted)") {
		return cmp.Or(err, fs.ErrNotExist)
	}
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	s.cachier = os.NewFile(uintptr(pair[0]), "cachier")
	// As much of the message as fits is written before the socket is sent. So cachier needn't wait for the message, and
	// if cachier drops the socket unread, readVerdict sees a reset.
	message := frame(started.encode())
	sent, _ := unix.SendmsgN(pair[0], message, nil, nil, unix.MSG_DONTWAIT)
	err = unix.Sendmsg(controlFD, []byte{0}, unix.UnixRights(append(pair[1:], fds...)...), nil, unix.MSG_NOSIGNAL)
	closeAll(pair[1])
	if err == nil && sent < len(message) {
		_, err = s.cachier.Write(message[sent:])
	}
	if err != nil {
		_ = s.cachier.Close()
	}
	return err
}

// awaitVerdict waits until there is a verdict to read. It reports false if the process dies first, or gets a signal
// that would kill it. No signal but SIGKILL takes effect on a held process, so this has to poll for them.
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

// doomed reports whether the process is dead, or has a signal pending that will end it. Its program has not started, so
// it has no signal handlers.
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

// killed reports whether the held process has been killed, which is the only way for it to leave its stop.
func (s *step) killed() bool {
	_, err := getRegisters(s.id)
	return err != nil
}

// trace resumes the process, which redirect has put under the filter, and records it. It sends cachier how the process
// ended, and then the report. The process stays a zombie that its parent can't see until cachier's last verdict, so
// that the build goes on only when the step's output has been delivered and stored.
func (s *step) trace(o Options) {
	w := s.newSession(o)
	w.startedAs(s.thread, s.image.Path)
	_ = s.saved.set(s.id)
	if w.wantsListener(s.thread) {
		w.listenTo(s.thread)
	}
	last := make(chan verdict, 1)
	go func() {
		verdict, _ := readVerdict(s.cachier, outputLost)
		w.mu.Lock()
		// cachier has no more use for a recording, and the step may be a daemon that runs for days.
		w.rec.Refuse("cachier stopped waiting for it")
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

	// A blocking wait would report the step's own zombie every time, so the other processes have to be polled.
	const pause = 200 * time.Microsecond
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

// killParent kills the driver that started the step, which would otherwise take the step's exit code to mean that its
// output is complete. It kills the parent only if this process is tracing it.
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
		p.Given = w.isStep // A driver has made the search for a step, if there was one.
		s.execute(p)
	}
	if program, _ := os.Readlink(t.proc("exe")); !t.runs(program) {
		w.rec.Refuse("its program was replaced as it started")
	}
	w.began(t)
}

// serveUntilEnd serves the tracees until the process root has ended, and leaves that process unreaped. It returns how
// root ended, and whether a signal from outside interrupted any tracee.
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

// serveSurvivors handles the pending stops and exits of the processes that have outlasted the step's first process. It
// does not block, and reports whether any of them is still alive.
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
