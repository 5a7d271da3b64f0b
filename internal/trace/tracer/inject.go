//go:build linux && (amd64 || arm64)

package tracer

import (
	"bytes"
	"errors"
	"fmt"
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

// injector makes system calls in a stopped thread.
type injector struct {
	*thread
	gate  uint64
	saved registers
}

// inject has do make calls in t, which is stopped between calls, and leaves t as it was. Its signals wait.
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

func (in injector) call(number uint64, args ...uint64) (uint64, error) {
	if err := in.aim(number, args...); err != nil {
		return 0, err
	}
	return in.finishCall()
}

// finishCall lets the thread run to the end of a call, and returns its result.
func (in injector) finishCall() (uint64, error) {
	for deliver := unix.Signal(0); ; {
		if err := ptrace(unix.PTRACE_SYSCALL, in.id, 0, uintptr(deliver)); err != nil {
			return 0, err
		}
		_, status, err := wait(in.id)
		if err != nil || !status.Stopped() {
			return 0, unix.ESRCH
		}
		if deliver = 0; eventOf(status) == 0 && status.StopSignal() != syscallStop {
			deliver = status.StopSignal()
		} else if info, err := syscallInfo(in.id); err == nil && info.op == unix.PTRACE_SYSCALL_INFO_EXIT {
			return info.number, errorOf(info.result())
		}
	}
}

// open makes a call that returns a descriptor, and moves that from the thread to us.
func (in injector) open(number uint64, args ...uint64) (int, error) {
	fd, err := in.call(number, args...)
	if err != nil {
		return 0, err
	}
	defer func() { _, _ = in.call(unix.SYS_CLOSE, fd) }()
	return in.borrow(int(fd))
}

// aim has the thread make a call when it next runs.
func (in injector) aim(number uint64, args ...uint64) error {
	var six [6]uint64
	copy(six[:], args)
	regs := in.saved
	regs.prepareCall(in.gate, number, six)
	return regs.set(in.id)
}

// filterImage is a filter as seccomp takes it, for the given address in a tracee.
func filterImage(program []instruction, addr uint64) []byte {
	const headerSize = 16
	image := order.AppendUint64(order.AppendUint64(nil, uint64(len(program))), addr+headerSize)
	for _, i := range program {
		image = order.AppendUint32(append(order.AppendUint16(image, i.Code), i.Jt, i.Jf), i.K)
	}
	return image
}
