package tracer

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	auditArch       = unix.AUDIT_ARCH_AARCH64
	foreignCallBit  = 0
	lastOwnCall     = unix.SYS_KEXEC_FILE_LOAD
	sysFstatat      = unix.SYS_NEWFSTATAT
	callInstruction = "\x01\x00\x00\xd4" // svc #0
)

func olderCalls() []call { return nil }

func (r *registers) firstArgument() *uint64 { return &r.Regs[0] }

func (r *registers) prepareCall(gate, number uint64, args [6]uint64) {
	r.Pc, r.Regs[8] = gate, number
	copy(r.Regs[:], args[:])
}

// postpone skips the call that a thread is entering, so that the thread makes it again.
func postpone(id int) error {
	return skipCall(id, func(r *registers) { r.Pc -= uint64(len(callInstruction)) })
}

// fail skips the call that a thread is entering, and has it return errno.
func fail(id int, errno unix.Errno) error {
	return skipCall(id, func(r *registers) { r.Regs[0] = -uint64(errno) })
}

func skipCall(id int, adjust func(*registers)) error {
	r, err := getRegisters(id)
	if err != nil {
		return err
	}
	const systemCallSet = 0x404 // NT_ARM_SYSTEM_CALL
	noCall := int32(-1)
	if err := registerSet(unix.PTRACE_SETREGSET, id, systemCallSet, unsafe.Pointer(&noCall), unsafe.Sizeof(noCall)); err != nil {
		return err
	}
	adjust(&r)
	return r.set(id)
}

// looks returns the calls that a listener may receive. There are none on arm64, where a tracer can't keep a signal from
// failing them with EINTR.
func looks() []call { return nil }

func (*session) restartLook(*thread) {}
