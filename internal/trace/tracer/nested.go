//go:build linux && (amd64 || arm64)

package tracer

import "golang.org/x/sys/unix"

// A thread can have only one tracer. So when the command runs a tracer of its own, such as strace, cachier's tracer
// releases the threads that it asks for. A released thread keeps our filter, whose calls would fail with no tracer to
// stop for. But a filter with a listener takes precedence over a filter that stops for a tracer. So the thread is first
// made to install a filter with a listener, which lets every call proceed.

// nestedTracer handles a ptrace call by the command, which refuses the run. If the call would trace one of our tracees,
// it is delayed until that thread has been released.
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

// clone clears the flag CLONE_UNTRACED, because such a child would have the filter but no tracer.
func clone(s *stop) exit {
	regs, err := getRegisters(s.id)
	if err == nil {
		*regs.firstArgument() &^= unix.CLONE_UNTRACED
		err = regs.set(s.id)
	}
	s.inspectionFailed(err)
	return nil
}

// clone3 is like clone, for the call that has its flags in memory.
func clone3(s *stop) exit {
	if flags := s.memory(s.args[0], 8); flags != nil && order.Uint64(flags)&unix.CLONE_UNTRACED != 0 {
		s.inspectionFailed(s.write(s.args[0], order.AppendUint64(nil, order.Uint64(flags)&^unix.CLONE_UNTRACED)))
	}
	return nil
}

// release detaches from t, which is stopped between calls, so that another tracer can attach. It reports whether that
// worked.
func (w *session) release(t *thread) bool {
	if !w.stepping && w.addListener(t, injector.installHandOver, func(*notice) {}) != nil {
		t.leaving, t.stranded = false, true
		t.resumeWanting()
		return false
	}
	_ = ptrace(unix.PTRACE_DETACH, t.id, 0, 0)
	w.forget(t.id)
	return true
}

// installHandOver makes the thread install the filter that takes precedence over ours, and returns that filter's
// listener.
func (in injector) installHandOver() (listener int, err error) {
	const room = 16 << 10
	page, err := in.call(unix.SYS_MMAP, 0, room, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS, ^uint64(0), 0)
	if err != nil {
		return 0, err
	}
	defer func() { _, _ = in.call(unix.SYS_MUNMAP, page, room) }()
	in.room = page + room // The thread's own stack may be a small one, with data right below it.
	if err := in.write(page, filterImage(handOverFilter(), page)); err != nil {
		return 0, err
	}
	// A filter can't be removed, so first make sure that descriptors can be copied from this thread.
	trial, err := in.open(unix.SYS_EVENTFD2, 0, unix.EFD_CLOEXEC)
	if err != nil {
		return 0, err
	}
	closeAll(trial)
	return in.open(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER, page)
}
