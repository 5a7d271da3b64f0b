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

// A stop for ptrace wakes another processor, and that takes longer than the rest
// of it. From Linux 6.6, a filter's listener can run on the caller's own. But a
// process can have only one listener, and a tracer of the command's needs it (see
// nested.go). So only programs that start none get one, for the calls that only look.

// notice is the kernel's seccomp_notif.
type notice struct {
	id           uint64
	thread, _    uint32
	number, arch uint32
	_            uint64 // the instruction pointer
	args         [6]uint64
}

func (w *session) wantsListener(t *thread) bool {
	return t.program != nil && t.program.LooksOften && !w.listened[t.id] && len(looks()) > 0 && isLinux(6, 6)
}

// listenTo puts t, whose exec has just returned, under a listener. If that fails, ptrace goes on seeing all.
func (w *session) listenTo(t *thread) {
	err := w.addListener(t, injector.installListener, w.hear)
	if w.listened[t.id] = err == nil; errors.Is(err, unix.ESRCH) { // how it ended may be lost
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

// installListener returns the listener. After an error the process is as it was, or dead.
func (in injector) installListener() (int, error) {
	// Once the filter is in there is no way back, so first see that we can fetch a descriptor.
	trial, err := in.copy(unix.Stderr)
	if err != nil {
		return 0, err
	}
	number, err := in.install(listenerFilter(), unix.SECCOMP_FILTER_FLAG_NEW_LISTENER|unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV)
	if closeAll(trial...); err != nil {
		return 0, err
	}
	const patience, pause = 10 * time.Second, 10 * time.Millisecond
	fds, err := in.copy(int(number))
	for since := time.Now(); errors.Is(err, unix.EMFILE) && time.Since(since) < patience; fds, err = in.copy(int(number)) {
		time.Sleep(pause) // other steps have taken our spare descriptors
	}
	_, _ = in.call(unix.SYS_CLOSE, number)
	if len(fds) == 0 { // it could open no file, and might act on that
		_ = unix.Kill(in.id, unix.SIGKILL)
		return 0, fmt.Errorf("%w, since cachier could not fetch its listener (%w)", unix.ESRCH, cmp.Or(err, io.EOF))
	}
	_ = unix.IoctlSetInt(fds[0], unix.SECCOMP_IOCTL_NOTIF_SET_FLAGS, unix.SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP)
	return fds[0], nil
}

// hear is enter for a call that a listener was told of.
func (w *session) hear(n *notice) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if t := w.threads[int(n.thread)]; t == nil {
		w.rec.Refuse("a process was killed in the middle of a call")
	} else if !w.rec.Refused() {
		w.table[n.number].enter(w.stopOf(t, n.args))
	}
}

// supervise lets every call through, once hear has seen it, until no process is left under the filter.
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
		if failed = ioctl(unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(n)) != 0; failed {
			continue // the caller has gone, or a signal took it away
		}
		hear(n)
		reply := [3]uint64{n.id, 0, unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE << 32}
		for ioctl(unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&reply)) == unix.EINTR {
			continue
		}
	}
}
