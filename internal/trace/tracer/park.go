//go:build linux && (amd64 || arm64)

package tracer

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// gateOffset is where the vDSO, which is the same in every process, has a system call instruction.
var gateOffset atomic.Uint64

var underYama = sync.OnceValue(func() bool { return unix.Access("/proc/sys/kernel/yama", unix.F_OK) == nil })

// park detaches from a process that is stopped in its exec, and leaves it asleep in ppoll, so that another thread of
// the tracer can attach before the program starts. The injector that it returns has the process's own registers. After
// an error the process has not been parked, and may be resumed as usual.
func park(t *thread, vdso uint64) (in injector, err error) {
	if in, err = leaveExec(t, vdso); err != nil {
		return in, err
	}
	if underYama() {
		_, _ = in.call(unix.SYS_PRCTL, unix.PR_SET_PTRACER, uint64(os.Getpid()))
	}
	// These two requests fail only if the process has died.
	_ = in.aim(unix.SYS_PPOLL)
	return in, ptrace(unix.PTRACE_DETACH, t.id, 0, 0)
}

// execAgain detaches from a process that is stopped in its exec, and makes it repeat that exec. A setuid program gets its
// privileges only from an exec that nobody traces. After an error the process may be resumed as usual.
func execAgain(t *thread, im image) error {
	in, err := leaveExec(t, im.vdso)
	if err != nil {
		return err
	}
	program, err := in.placeText(im.Executable)
	if err != nil {
		return err
	}
	// A new program's stack has the number of arguments, their pointers, a null pointer, and then the variables' pointers.
	const word = 8
	args := in.saved.stack() + word
	_ = in.aim(unix.SYS_EXECVE, program, args, args+word*uint64(len(im.Args)+1))
	return ptrace(unix.PTRACE_DETACH, t.id, 0, 0)
}

// leaveExec lets a process that is stopped in its exec finish that call, and returns an injector for it.
func leaveExec(t *thread, vdso uint64) (in injector, err error) {
	if gateOffset.Load() == 0 {
		gate, err := t.findGate()
		if err != nil {
			return in, err
		}
		gateOffset.Store(gate - vdso)
	}
	in = injector{thread: t, gate: vdso + gateOffset.Load()}
	if _, err = in.finishCall(); err == nil {
		in.saved, err = getRegisters(t.id)
	}
	return in, err
}

// seizeParked attaches the calling thread to a parked process, and stops the process. After an error the process is
// dead or has been killed.
func (in injector) seizeParked(options uintptr) error {
	if err := ptrace(unix.PTRACE_SEIZE, in.id, 0, options); err != nil {
		if !errors.Is(err, unix.ESRCH) {
			_ = unix.Kill(in.id, unix.SIGKILL) // or it would sleep for ever
		}
		return err
	}
	for {
		_ = ptrace(unix.PTRACE_INTERRUPT, in.id, 0, 0)
		_, status, err := wait(in.id)
		if err != nil || !status.Stopped() {
			return unix.ESRCH
		}
		if eventOf(status) != 0 {
			return nil
		}
		_ = ptrace(unix.PTRACE_CONT, in.id, 0, uintptr(status.StopSignal()))
	}
}

// place writes at most size bytes to the unused part of the stack of a process whose program has not started, and
// returns their address. data is given that address, and returns the bytes. The next place overwrites them.
func (in injector) place(size int, data func(addr uint64) []byte) (uint64, error) {
	const redZone, alignment = 256, 16
	addr := (cmp.Or(in.room, in.saved.stack()) - redZone - uint64(size)) &^ (alignment - 1)
	return addr, in.write(addr, data(addr))
}

// placeText is place for a C string.
func (in injector) placeText(text string) (uint64, error) {
	return in.place(len(text)+1, func(uint64) []byte { return append([]byte(text), 0) })
}

// copyDescriptors returns the tracer's copies of all the process's descriptors, and the process's own numbers for them.
// It fails if a standard stream is closed, or if there are too many descriptors for one message.
func (in injector) copyDescriptors() (fds, numbers []int, err error) {
	open, err := os.ReadDir(in.proc("fd"))
	for _, e := range open {
		number, _ := strconv.Atoi(e.Name())
		numbers = append(numbers, number)
	}
	slices.Sort(numbers)
	if err != nil || len(numbers) <= unix.Stderr || numbers[unix.Stderr] != unix.Stderr || len(numbers) >= maxPassed {
		return nil, nil, cmp.Or(err, errors.New("it lacks a standard stream, or has too many descriptors"))
	}
	fds, err = in.copy(numbers...)
	return fds, numbers, err
}

// copy returns the tracer's copies of the given descriptors of the process. Where pidfd_getfd fails, it makes the
// process send them over a socket.
func (in injector) copy(numbers ...int) ([]int, error) {
	if fds, err := borrowAll(in.id, numbers...); err == nil {
		return fds, nil
	}
	inbox, name, err := newInbox()
	if err != nil {
		return nil, err
	}
	defer closeAll(inbox)
	if err := in.send(name, numbers); err != nil {
		return nil, err
	}
	process, _ := in.status("Tgid", 10)
	for {
		fds, sender, err := receive(inbox, unix.MSG_DONTWAIT)
		if err != nil || sender == process {
			return fds, err
		}
		closeAll(fds...) // any process may write to that name
	}
}

// newInbox returns a socket, and the abstract name that the kernel has picked for it.
func newInbox() (fd int, name string, err error) {
	if fd, err = unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err != nil {
		return 0, "", err
	}
	var bound unix.Sockaddr
	if err = errors.Join(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PASSCRED, 1), unix.Bind(fd, &unix.SockaddrUnix{})); err == nil {
		bound, err = unix.Getsockname(fd)
	}
	if err != nil {
		closeAll(fd)
		return 0, "", err
	}
	return fd, "\x00" + bound.(*unix.SockaddrUnix).Name[1:], nil
}

// send makes the process send one byte, with the given descriptors, to the socket that has this abstract name.
func (in injector) send(name string, numbers []int) error {
	const vectorAt, rightsAt = unix.SizeofMsghdr, unix.SizeofMsghdr + unix.SizeofIovec
	rights, address := unix.UnixRights(numbers...), append(order.AppendUint16(nil, unix.AF_UNIX), name...)
	message, err := in.place(rightsAt+len(rights)+len(address), func(at uint64) (p []byte) {
		for _, field := range []uint64{
			at + rightsAt + uint64(len(rights)), uint64(len(address)), at + vectorAt, 1, at + rightsAt, uint64(len(rights)), 0, // msghdr
			at, 1, // iovec
		} {
			p = order.AppendUint64(p, field)
		}
		return slices.Concat(p, rights, address)
	})
	if err != nil {
		return err
	}
	socket, err := in.call(unix.SYS_SOCKET, unix.AF_UNIX, unix.SOCK_DGRAM, 0)
	if err != nil {
		return err
	}
	_, err = in.call(unix.SYS_SENDMSG, socket, message, unix.MSG_DONTWAIT, 0, 0, ownSend)
	_, _ = in.call(unix.SYS_CLOSE, socket)
	return err
}

// redirect makes the process open the files at paths as its standard streams, and puts it under the filter. An empty
// path leaves that stream alone. After an error the process is unchanged.
func (in injector) redirect(paths [3]string, withFilter bool) error {
	opened := map[string]uint64{}
	defer func() {
		for _, fd := range opened {
			_, _ = in.call(unix.SYS_CLOSE, fd)
		}
	}()
	for number, path := range paths {
		if _, done := opened[path]; done || path == "" {
			continue
		}
		at, err := in.placeText(path)
		if err == nil {
			at, err = in.call(unix.SYS_OPENAT, 0, at, accessFor(number, path)|unix.O_NOCTTY)
		}
		if err != nil {
			return &fs.PathError{Op: "open", Path: path, Err: err}
		}
		opened[path] = at
	}
	if withFilter {
		_, _ = in.call(unix.SYS_PRCTL, unix.PR_SET_NO_NEW_PRIVS, 1)
		if _, err := in.install(filter(unix.SECCOMP_RET_TRACE), 0); err != nil {
			return err
		}
	}
	for number, path := range paths {
		if path != "" {
			_, _ = in.call(unix.SYS_DUP3, opened[path], uint64(number), 0) // This fails only if the process has died.
		}
	}
	return nil
}

// install makes a process whose program has not started install a seccomp filter. It returns the result of the seccomp
// call, which is the listener's descriptor if flags ask for a listener.
func (in injector) install(program []instruction, flags uint64) (uint64, error) {
	const room = 4096
	result, err := in.place(room, func(at uint64) []byte { return filterImage(program, at) })
	if err == nil {
		result, err = in.call(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW|flags, result)
	}
	return result, os.NewSyscallError("seccomp", err)
}

// accessFor returns the mode in which to open path as a standard stream. A pager reads its keys from the terminal that it writes to.
func accessFor(stream int, path string) uint64 {
	if stream == unix.Stdin {
		return unix.O_RDONLY
	}
	if info, err := fsys.Stat(path); err == nil && info.Mode&fs.ModeDevice != 0 {
		return unix.O_RDWR
	}
	return unix.O_WRONLY
}
