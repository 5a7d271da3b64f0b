//go:build linux && (amd64 || arm64)

package tracer

import (
	"encoding/binary"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

var order = binary.LittleEndian

// nestedQuestion is a process id that no process can have. The filter answers getpgid of it with errNested, an error
// that the kernel never returns. Nested looks for that answer.
const (
	nestedQuestion = 0x7cac41e2
	errNested      = unix.Errno(0xcac)
)

// An architecture numbers its own calls up to lastOwnCall. After a gap, the numbers from firstSharedCall on are the
// same on all architectures. Each call up to lastKnownCall is either in the table or harmless.
const (
	firstSharedCall = unix.SYS_PIDFD_SEND_SIGNAL
	lastKnownCall   = unix.SYS_RSEQ_SLICE_YIELD
)

// Offsets in the kernel's seccomp_data.
const (
	offsetNumber = 0
	offsetArch   = 4
	offsetArgs   = 16
)

type instruction = unix.SockFilter

func load(offset uint32) instruction {
	return instruction{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: offset}
}

func loadArg(i uint32) instruction { return load(offsetArgs + 8*i) }

// jump compares the loaded value with k. It skips ifSo instructions if the comparison holds, and otherwise ifNot.
func jump(comparison uint16, k uint32, ifSo, ifNot int) instruction {
	return instruction{Code: unix.BPF_JMP | comparison | unix.BPF_K, K: k, Jt: uint8(ifSo), Jf: uint8(ifNot)}
}

func answer(action uint32) instruction {
	return instruction{Code: unix.BPF_RET | unix.BPF_K, K: action}
}

// A condition is filter code that tests a call's arguments, so that only some uses of the call stop. If the call is to
// stop, the code runs on to the instruction after its end. Otherwise it skips that instruction.
type condition []instruction

func argIsNot(i, value uint32) condition {
	return condition{loadArg(i), jump(unix.BPF_JEQ, value, 1, 0)}
}

func argIs(i, value uint32) condition {
	return condition{loadArg(i), jump(unix.BPF_JEQ, value, 0, 1)}
}

func argHas(i, bits uint32) condition {
	return condition{loadArg(i), jump(unix.BPF_JSET, bits, 0, 1)}
}

func argLacks(i, bits uint32) condition {
	return condition{loadArg(i), jump(unix.BPF_JSET, bits, 1, 0)}
}

// filter returns a seccomp program that takes the given action at each call in the table, and at each call that is
// newer than the table or belongs to another architecture.
func filter(action uint32) []instruction {
	stop, pass := answer(action), answer(unix.SECCOMP_RET_ALLOW)
	program := []instruction{
		load(offsetArch), jump(unix.BPF_JEQ, auditArch, 1, 0), stop,
		load(offsetNumber), jump(unix.BPF_JGT, lastKnownCall, 0, 1), stop,
		jump(unix.BPF_JGE, firstSharedCall, 2, 0), jump(unix.BPF_JGT, lastOwnCall, 0, 1), stop,
	}
	program = append(program, when(unix.SYS_GETPGID, loadArg(0), jump(unix.BPF_JEQ, nestedQuestion, 0, 1),
		answer(unix.SECCOMP_RET_ERRNO|uint32(errNested)), pass)...)
	// io_uring opens files with no system call. Programs fall back when it is missing.
	for _, number := range []uint32{unix.SYS_IO_URING_SETUP, unix.SYS_IO_URING_ENTER, unix.SYS_IO_URING_REGISTER} {
		program = append(program, when(number, answer(unix.SECCOMP_RET_ERRNO|uint32(unix.ENOSYS)))...)
	}
	return append(program, actOn(calls(), action)...)
}

// ownSend is the sixth argument of the sendmsg by which a thread gives us its listener.
const ownSend = 0x7cac41e3

// handOverFilter returns a program that sends every call in the table to a listener. It lets pass the call that
// brings us that listener, which nobody could answer yet.
func handOverFilter() []instruction {
	const past = 3
	return append([]instruction{
		load(offsetNumber), jump(unix.BPF_JEQ, unix.SYS_SENDMSG, 0, past),
		loadArg(5), jump(unix.BPF_JEQ, ownSend, 0, 1), answer(unix.SECCOMP_RET_ALLOW),
	}, filter(unix.SECCOMP_RET_USER_NOTIF)...)
}

// listenerFilter returns a seccomp program that sends a listener the read-only calls that looks returns.
func listenerFilter() []instruction {
	return append([]instruction{
		load(offsetArch), jump(unix.BPF_JEQ, auditArch, 1, 0), answer(unix.SECCOMP_RET_ALLOW), load(offsetNumber),
	}, actOn(looks(), unix.SECCOMP_RET_USER_NOTIF)...)
}

// when returns code that runs body if the loaded value is the given call number. body must end by returning an action.
func when(number uint32, body ...instruction) []instruction {
	return append([]instruction{jump(unix.BPF_JEQ, number, 0, len(body))}, body...)
}

// actOn returns the end of a program that has loaded a call's number. It takes the action at the calls in table, and
// allows all others.
func actOn(table []call, action uint32) (program []instruction) {
	stop, pass := answer(action), answer(unix.SECCOMP_RET_ALLOW)
	var always []uint32
	for _, c := range table {
		if c.only == nil {
			always = append(always, c.number)
		} else {
			program = append(program, when(c.number, append(c.only, stop, pass)...)...)
		}
	}
	for i, number := range always {
		program = append(program, jump(unix.BPF_JEQ, number, len(always)-i, 0))
	}
	return append(program, pass, stop)
}

// install puts the calling thread, and all that it starts, under program.
func install(program []instruction) error {
	_, err := installWith(program, 0)
	return err
}

// installWith is install with more flags. It returns what seccomp does.
func installWith(program []instruction, flags uintptr) (int, error) {
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return 0, os.NewSyscallError("prctl", err)
	}
	// The filter is no sandbox, so SPEC_ALLOW spares the command the kernel's costly limits on speculative execution.
	header := unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]}
	result, _, errno := unix.RawSyscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER,
		unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW|flags, uintptr(unsafe.Pointer(&header)))
	if errno != 0 {
		return 0, os.NewSyscallError("seccomp", errno)
	}
	return int(result), nil
}
