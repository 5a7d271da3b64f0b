//go:build linux && (amd64 || arm64)

package tracer

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// A thread can have one tracer, so when the command brings its own we let the
// thread go. It can't shed our filter, whose calls would fail with no tracer to
// stop for. But a filter that notifies a supervisor outranks one that stops for
// a tracer: we make the thread install one, and wave each of its calls through.

func nestedTracer(s *stop) exit {
	s.rec.Disturb("it runs a tracer of its own (%s)", commandName(s.id))
	switch s.int(0) {
	case unix.PTRACE_TRACEME:
		s.leaving = !s.stranded && postpone(s.id) == nil
	case unix.PTRACE_ATTACH, unix.PTRACE_SEIZE:
		target := s.threads[s.int(1)]
		if target == nil && s.family[s.int(1)] { // so new that it has yet to stop
			target = &thread{id: s.int(1)}
		}
		if target != nil && target != s.thread && !target.stranded && ptrace(unix.PTRACE_INTERRUPT, target.id, 0, 0) == nil {
			s.threads[target.id] = target
			target.leaving, target.wanted, s.held = true, append(target.wanted, s.id), true
		}
	}
	return nil
}

// clone takes CLONE_UNTRACED away, since such a child would keep the filter.
func clone(s *stop) exit {
	regs, err := getRegisters(s.id)
	if err == nil {
		*regs.firstArgument() &^= unix.CLONE_UNTRACED
		err = regs.set(s.id)
	}
	s.blinded(err)
	return nil
}

func clone3(s *stop) exit {
	if flags := s.memory(s.args[0], 8); flags != nil && order.Uint64(flags)&unix.CLONE_UNTRACED != 0 {
		s.blinded(s.write(s.args[0], order.AppendUint64(nil, order.Uint64(flags)&^unix.CLONE_UNTRACED)))
	}
	return nil
}

// release lets go of t, which is stopped between calls, and reports whether it could.
func (w *watcher) release(t *thread) bool {
	listener, err := t.installNotifier()
	if err != nil {
		t.leaving, t.stranded = false, true
		t.resumeWanting()
		return false
	}
	w.released.Go(func() { supervise(listener) })
	_ = ptrace(unix.PTRACE_DETACH, t.id, 0, 0)
	w.forget(t.id)
	return true
}

// installNotifier has t install the second filter, and leaves it as it was.
func (t *thread) installNotifier() (listener int, err error) {
	in := injector{thread: t}
	if in.gate, err = t.findGate(); err != nil {
		return 0, err
	}
	if in.saved, err = getRegisters(t.id); err != nil {
		return 0, err
	}
	var mask, all uint64 = 0, ^uint64(0)
	if err := ptracePointer(unix.PTRACE_GETSIGMASK, t.id, unsafe.Sizeof(mask), unsafe.Pointer(&mask)); err != nil {
		return 0, err
	}
	_ = ptracePointer(unix.PTRACE_SETSIGMASK, t.id, unsafe.Sizeof(all), unsafe.Pointer(&all))
	defer func() {
		_ = in.saved.set(t.id)
		_ = ptracePointer(unix.PTRACE_SETSIGMASK, t.id, unsafe.Sizeof(mask), unsafe.Pointer(&mask))
	}()

	const room = 4096
	page, err := in.call(unix.SYS_MMAP, 0, room, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS, ^uint64(0), 0)
	if err != nil {
		return 0, err
	}
	defer func() { _, _ = in.call(unix.SYS_MUNMAP, page, room) }()
	if err := t.write(page, filterImage(unix.SECCOMP_RET_USER_NOTIF, page)); err != nil {
		return 0, err
	}
	// Once the filter is in there is no way back, so first see that we can fetch its listener.
	trial, err := in.open(unix.SYS_EVENTFD2, 0, unix.EFD_CLOEXEC)
	if err != nil {
		return 0, err
	}
	closeAll(trial)
	return in.open(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER, page)
}

// supervise lets every call through until no process is left under the filter.
func supervise(listener int) {
	defer closeAll(listener)
	ioctl := func(request uintptr, data unsafe.Pointer) unix.Errno {
		_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(listener), request, uintptr(data))
		return errno
	}
	for {
		fds := []unix.PollFd{{Fd: int32(listener), Events: unix.POLLIN}}
		if _, err := unix.Poll(fds, -1); err != nil {
			continue
		}
		if fds[0].Revents&unix.POLLIN == 0 {
			return
		}
		var notice [10]uint64 // seccomp_notif, which begins with its id
		if ioctl(unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(&notice)) != 0 {
			continue // a signal took the caller away
		}
		reply := [3]uint64{notice[0], 0, unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE << 32}
		for ioctl(unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&reply)) == unix.EINTR {
			continue
		}
	}
}
