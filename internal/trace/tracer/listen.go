//go:build linux && (amd64 || arm64)

package tracer

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A ptrace stop wakes the tracer on another processor, and that takes longer than handling the stop. From Linux 6.6, a
// seccomp listener can run on the calling thread's own processor instead. But a process can have only one listener, and
// that is needed to hand the process over if the command runs a tracer of its own (see nested.go). So only programs
// that are known not to use ptrace get a listener, and only for read-only calls.

// notice is the kernel's seccomp_notif.
type notice struct {
	id           uint64
	thread, _    uint32
	number, arch uint32
	ip           uint64
	args         [6]uint64
}

// wantsListener reports whether t should get a listener, and has none yet.
func (w *session) wantsListener(t *thread) bool {
	return t.program != nil && t.program.LooksOften && !w.listened[t.id] && len(looks()) > 0 && canHandOver() && isLinux(6, 6)
}

// listenTo puts t, whose exec has just returned, under a listener. If that fails and t is still alive, all its calls go
// on stopping for ptrace.
func (w *session) listenTo(t *thread) {
	err := w.addListener(t, injector.installListener, w.hear)
	w.listened[t.id] = err == nil
	if errors.Is(err, unix.ESRCH) { // The injector may have consumed the exit status.
		w.rec.Refuse("a process was killed as it started: %v", err)
		w.forget(t.id)
	}
}

// addListener has t install a filter, and supervises that filter's listener from then on.
func (w *session) addListener(t *thread, install func(injector) (listener int, _ error), hear func(*notice)) error {
	return t.inject(func(in injector) error {
		listener, err := install(in)
		if err == nil {
			w.listeners.Go(func() { supervise(listener, hear) })
		}
		return err
	})
}

// installListener makes the process install listenerFilter, and returns the tracer's descriptor for the listener. An
// error that matches ESRCH means that the process is dead. After any other error the process is unchanged.
func (in injector) installListener() (int, error) {
	// A filter can't be removed, so first make sure that descriptors can be copied from this process.
	trial, err := in.copy(unix.Stderr)
	if err != nil {
		return 0, err
	}
	number, err := in.install(listenerFilter(), unix.SECCOMP_FILTER_FLAG_NEW_LISTENER|unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV)
	closeAll(trial...)
	if err != nil {
		return 0, err
	}
	const patience, pause = 10 * time.Second, 10 * time.Millisecond
	fds, err := in.copy(int(number))
	for since := time.Now(); errors.Is(err, unix.EMFILE) && time.Since(since) < patience; fds, err = in.copy(int(number)) {
		time.Sleep(pause) // other steps have taken our spare descriptors
	}
	_, _ = in.call(unix.SYS_CLOSE, number)
	if len(fds) == 0 { // With no listener it could open no file, and might do harm by acting on those errors.
		_ = unix.Kill(in.id, unix.SIGKILL)
		return 0, fmt.Errorf("%w, since cachier could not fetch its listener (%w)", unix.ESRCH, cmp.Or(err, io.EOF))
	}
	_ = unix.IoctlSetInt(fds[0], unix.SECCOMP_IOCTL_NOTIF_SET_FLAGS, unix.SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP)
	return fds[0], nil
}

// hear passes a call that a listener received to its handler, as enter does for a ptrace stop.
func (w *session) hear(n *notice) {
	w.mu.Lock()
	defer w.mu.Unlock()
	// A thread that is unknown has been killed before it got the call's result, or has left a run that is refused for that.
	if t := w.threads[int(n.thread)]; t != nil && !w.rec.Refused() {
		w.table[n.number].enter(w.stopOf(t, n.ip, n.args))
	}
}

// supervise gives each call that arrives at the listener to hear, and then lets the call proceed. It closes the
// listener and returns when no process is left under the filter.
func supervise(listener int, hear func(*notice)) {
	defer closeAll(listener)
	ioctl := func(request uintptr, data unsafe.Pointer) unix.Errno {
		_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(listener), request, uintptr(data))
		return errno
	}
	fds, n := []unix.PollFd{{Fd: int32(listener), Events: unix.POLLIN}}, new(notice)
	// From Linux 6.12 RECV fails once the last process has gone, so a poll is needed only to learn why it failed.
	recvEnds, failed := isLinux(6, 12), false
	for {
		if failed || !recvEnds {
			if _, err := unix.Poll(fds, -1); err != nil {
				continue
			} else if fds[0].Revents&unix.POLLIN == 0 {
				return
			}
		}
		*n = notice{}
		failed = ioctl(unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(n)) != 0
		if failed {
			continue // The calling thread has ended, or a signal interrupted its call.
		}
		hear(n)
		reply := [3]uint64{n.id, 0, unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE << 32}
		for ioctl(unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&reply)) == unix.EINTR {
			continue
		}
	}
}
