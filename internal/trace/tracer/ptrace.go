//go:build linux && (amd64 || arm64)

package tracer

import (
	"errors"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ptrace makes a ptrace request. No request blocks, so a raw system call, which bypasses Go's scheduler, is safe.
func ptrace(request, id int, addr, data uintptr) error {
	_, _, errno := unix.RawSyscall6(unix.SYS_PTRACE, uintptr(request), uintptr(id), addr, data, 0, 0)
	return errorOf(errno)
}

func ptracePointer(request, id int, addr uintptr, data unsafe.Pointer) error {
	_, _, errno := unix.RawSyscall6(unix.SYS_PTRACE, uintptr(request), uintptr(id), addr, uintptr(data), 0, 0)
	return errorOf(errno)
}

func errorOf(errno unix.Errno) error {
	if errno == 0 {
		return nil
	}
	return errno
}

func waitAny() (int, unix.WaitStatus, error) { return wait(-1) }

func wait(id int) (int, unix.WaitStatus, error) { return waitWith(id, 0) }

// ownTracees limits a wait to the tracees of the calling thread, because each step of a build has a thread of its own.
const ownTracees = unix.WALL | unix.WNOTHREAD

func waitWith(id, options int) (int, unix.WaitStatus, error) {
	for {
		var status unix.WaitStatus
		got, err := unix.Wait4(id, &status, options|ownTracees, nil)
		if !errors.Is(err, unix.EINTR) {
			return got, status, err
		}
	}
}

// signalInfo is the kernel's siginfo_t, with only the fields that describe a process.
type signalInfo struct {
	signal, errno, code, _ int32
	pid, uid, status       int32
	_                      [100]byte
}

// hasEnded reports whether a wait told of a process's end, and not of a stop.
func (info *signalInfo) hasEnded() bool {
	const trapped = 4 // CLD_TRAPPED
	return info.code < trapped
}

// peek returns the next event of any of this thread's tracees, without consuming it.
func peek(options int) (signalInfo, error) { return waitInfo(unix.P_ALL, 0, options|unix.WNOWAIT) }

// take consumes the event that peek returned, and returns its status. It reports false if a stopped thread has been
// killed since. That death is left for the next peek, because a wait for it here could hang on the process's other
// threads, or lose the exit status.
func take(seen *signalInfo) (unix.WaitStatus, bool) {
	if seen.hasEnded() {
		_, status, err := wait(int(seen.pid))
		return status, err == nil
	}
	const stopped = 0x7f
	info, err := waitInfo(unix.P_PID, int(seen.pid), unix.WSTOPPED|unix.WNOHANG)
	return unix.WaitStatus(info.status<<8 | stopped), err == nil && info.pid != 0
}

func waitInfo(kind, id, options int) (info signalInfo, err error) {
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		err = unix.Waitid(kind, id, (*unix.Siginfo)(unsafe.Pointer(&info)), options|ownTracees, nil)
	}
	return info, err
}

// callInfo is the kernel's ptrace_syscall_info.
type callInfo struct {
	op     uint8
	_      [3]uint8
	arch   uint32
	ip, _  uint64 // the instruction and stack pointers
	number uint64 // or, at the call's exit, what it returns
	args   [6]uint64
	_      uint64
}

func syscallInfo(id int) (callInfo, error) {
	var info callInfo
	err := ptracePointer(unix.PTRACE_GET_SYSCALL_INFO, id, unsafe.Sizeof(info), unsafe.Pointer(&info))
	return info, err
}

// result returns the errno of a call that is at its exit, or zero if the call succeeded.
func (info callInfo) result() unix.Errno {
	const maxErrno = 4095
	if value := int64(info.number); value < 0 && value >= -maxErrno {
		return unix.Errno(-value)
	}
	return 0
}

type registers unix.PtraceRegs

const generalSet = 1 // NT_PRSTATUS

func registerSet(request, id int, set uintptr, data unsafe.Pointer, size uintptr) error {
	vector := unix.Iovec{Base: (*byte)(data), Len: uint64(size)}
	return ptracePointer(request, id, set, unsafe.Pointer(&vector))
}

func getRegisters(id int) (r registers, err error) {
	err = registerSet(unix.PTRACE_GETREGSET, id, generalSet, unsafe.Pointer(&r), unsafe.Sizeof(r))
	return r, err
}

func (r *registers) set(id int) error {
	return registerSet(unix.PTRACE_SETREGSET, id, generalSet, unsafe.Pointer(r), unsafe.Sizeof(*r))
}

// proc returns the path of one of t's files in /proc.
func (t *thread) proc(name string) string { return "/proc/" + strconv.Itoa(t.id) + "/" + name }

// readProc returns the content of one of t's files in /proc. os.ReadFile would make three times as many system calls,
// and each step reads several such files.
func (t *thread) readProc(name string) ([]byte, error) {
	fd, err := unix.Open(t.proc(name), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer closeAll(fd)
	var text []byte
	for buf := make([]byte, 4096); ; {
		n, err := unix.Read(fd, buf)
		if n <= 0 && !errors.Is(err, unix.EINTR) {
			return text, err
		}
		text = append(text, buf[:max(n, 0)]...)
	}
}

// read copies t's memory at addr into buf, as far as it is mapped, and returns the number of bytes.
func (t *thread) read(addr uint64, buf []byte) (int, error) {
	local, remote := unix.Iovec{Base: &buf[0], Len: uint64(len(buf))}, unix.RemoteIovec{Base: uintptr(addr), Len: len(buf)}
	n, _, errno := unix.RawSyscall6(unix.SYS_PROCESS_VM_READV, uintptr(t.id),
		uintptr(unsafe.Pointer(&local)), 1, uintptr(unsafe.Pointer(&remote)), 1, 0)
	return int(n), errorOf(errno)
}

func (t *thread) write(addr uint64, data []byte) error {
	_, err := unix.ProcessVMWritev(t.id, []unix.Iovec{{Base: &data[0], Len: uint64(len(data))}},
		[]unix.RemoteIovec{{Base: uintptr(addr), Len: len(data)}}, 0)
	return err
}

// status returns a field of t's status file in /proc, parsed as a number in the given base.
func (t *thread) status(field string, base int) (int, error) {
	text, err := t.readProc("status")
	if err != nil {
		return 0, err
	}
	n, err := strconv.ParseUint(statusField(string(text), field), base, 64)
	return int(n), err
}

// statusField returns the value of one line in the text of a status file.
func statusField(status, field string) string {
	_, rest, _ := strings.Cut(status, "\n"+field+":\t")
	value, _, _ := strings.Cut(rest, "\n")
	return value
}

// borrowAll returns copies of the given descriptors of a process. It uses pidfd_getfd, which most containers forbid.
func borrowAll(process int, numbers ...int) (fds []int, err error) {
	pidfd, err := unix.PidfdOpen(process, 0)
	if err != nil {
		return nil, err
	}
	defer closeAll(pidfd)
	for _, number := range numbers {
		fd, err := unix.PidfdGetfd(pidfd, number, 0)
		if err != nil {
			closeAll(fds...)
			return nil, err
		}
		fds = append(fds, fd)
	}
	return fds, nil
}

// commandName returns a thread's name, quoted for a message.
func commandName(id int) string {
	name, _ := (&thread{id: id}).readProc("comm")
	return strconv.Quote(strings.TrimSuffix(string(name), "\n"))
}
