//go:build linux && (amd64 || arm64)

package tracer

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// findGate returns the address of a system call instruction in t's vDSO.
func (t *thread) findGate() (uint64, error) {
	maps, err := t.readProc("maps")
	for line := range strings.Lines(string(maps)) {
		var start, end uint64
		if !strings.HasSuffix(line, " [vdso]\n") {
			continue
		} else if _, err := fmt.Sscanf(line, "%x-%x", &start, &end); err != nil {
			return 0, err
		}
		code := make([]byte, end-start)
		if _, err := t.read(start, code); err != nil {
			return 0, err
		}
		if i := bytes.Index(code, []byte(callInstruction)); i >= 0 {
			return start + uint64(i), nil
		}
	}
	return 0, errors.Join(errors.New("no vDSO"), err)
}

// injector makes a stopped tracee perform system calls on the tracer's behalf. That is the only way to install a filter
// in another process, or to change its descriptors.
//
// To make a call, the injector loads the call's number and arguments into the thread's registers, points the thread at
// a system call instruction, and lets it run until the call returns. The instruction is one that the vDSO already has,
// so no code in the tracee is changed. Before the thread runs its own code again, the saved registers must be put back.
type injector struct {
	*thread
	gate uint64 // the address of a system call instruction in the tracee
	// room, if it is set, is the end of some spare memory, which is used in place of the stack.
	room  uint64
	saved registers // the thread's own registers
}

// inject gives do an injector for t, which must be stopped between calls. It blocks t's signals meanwhile, and
// afterwards restores t's registers and signal mask.
func (t *thread) inject(do func(injector) error) (err error) {
	in := injector{thread: t}
	if in.gate, err = t.findGate(); err != nil {
		return err
	}
	if in.saved, err = getRegisters(t.id); err != nil {
		return err
	}
	var mask, all uint64 = 0, ^uint64(0)
	if err := ptracePointer(unix.PTRACE_GETSIGMASK, t.id, unsafe.Sizeof(mask), unsafe.Pointer(&mask)); err != nil {
		return err
	}
	_ = ptracePointer(unix.PTRACE_SETSIGMASK, t.id, unsafe.Sizeof(all), unsafe.Pointer(&all))
	defer func() {
		_ = in.saved.set(t.id)
		_ = ptracePointer(unix.PTRACE_SETSIGMASK, t.id, unsafe.Sizeof(mask), unsafe.Pointer(&mask))
	}()
	return do(in)
}

// call makes the thread perform one system call, and returns the result as finishCall does.
func (in injector) call(number uint64, args ...uint64) (uint64, error) {
	if err := in.aim(number, args...); err != nil {
		return 0, err
	}
	return in.finishCall()
}

// finishCall lets the thread run to the end of a call, and returns the call's result and errno. ESRCH means that the
// thread has died, in which case its exit status may have been consumed.
func (in injector) finishCall() (uint64, error) {
	for deliver := unix.Signal(0); ; {
		if err := ptrace(unix.PTRACE_SYSCALL, in.id, 0, uintptr(deliver)); err != nil {
			return 0, err
		}
		_, status, err := wait(in.id)
		if err != nil || !status.Stopped() {
			return 0, unix.ESRCH
		}
		deliver = 0
		if eventOf(status) == 0 && status.StopSignal() != syscallStop {
			deliver = status.StopSignal()
		} else if info, err := syscallInfo(in.id); err == nil && info.op == unix.PTRACE_SYSCALL_INFO_EXIT {
			return info.number, errorOf(info.result())
		}
	}
}

// open makes the thread perform a call that returns a descriptor. It returns the tracer's copy of that descriptor, and
// closes the thread's.
func (in injector) open(number uint64, args ...uint64) (int, error) {
	fd, err := in.call(number, args...)
	if err != nil {
		return 0, err
	}
	defer func() { _, _ = in.call(unix.SYS_CLOSE, fd) }()
	fds, err := in.copy(int(fd))
	if len(fds) == 0 {
		return 0, cmp.Or(err, io.EOF)
	}
	return fds[0], nil
}

// aim sets the thread's registers so that it makes the given call when it next runs.
func (in injector) aim(number uint64, args ...uint64) error {
	var six [6]uint64
	copy(six[:], args)
	regs := in.saved
	regs.prepareCall(in.gate, number, six)
	return regs.set(in.id)
}

// filterImage returns the bytes of a sock_fprog followed by its program, to be written at addr in a tracee.
func filterImage(program []instruction, addr uint64) []byte {
	const headerSize = 16
	image := order.AppendUint64(order.AppendUint64(nil, uint64(len(program))), addr+headerSize)
	for _, i := range program {
		image = order.AppendUint32(append(order.AppendUint16(image, i.Code), i.Jt, i.Jf), i.K)
	}
	return image
}
