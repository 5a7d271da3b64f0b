// Contain runs a command as a default Docker container would, for testing: under a seccomp filter that refuses what
// Docker's default profile refuses to a process with no capabilities.
//
//	contain [-listener] [-user ID] COMMAND [ARG...]
//
// With -listener the filter also has a listener, as every process has on WSL 2.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// refused has the calls that the profile answers with EPERM.
var refused = []uint32{
	unix.SYS_PIDFD_GETFD, unix.SYS_KCMP, unix.SYS_PROCESS_MADVISE, unix.SYS_UNSHARE, unix.SYS_SETNS, unix.SYS_MOUNT, unix.SYS_UMOUNT2,
	unix.SYS_PIVOT_ROOT, unix.SYS_OPEN_TREE, unix.SYS_MOVE_MOUNT, unix.SYS_FSOPEN, unix.SYS_FSPICK, unix.SYS_MOUNT_SETATTR,
	unix.SYS_IO_URING_SETUP, unix.SYS_IO_URING_ENTER, unix.SYS_IO_URING_REGISTER, unix.SYS_BPF, unix.SYS_PERF_EVENT_OPEN,
	unix.SYS_FANOTIFY_INIT, unix.SYS_OPEN_BY_HANDLE_AT, unix.SYS_USERFAULTFD, unix.SYS_ADD_KEY, unix.SYS_KEYCTL, unix.SYS_REQUEST_KEY,
	unix.SYS_SETHOSTNAME, unix.SYS_SETDOMAINNAME, unix.SYS_SYSLOG, unix.SYS_QUOTACTL, unix.SYS_ACCT, unix.SYS_SWAPON, unix.SYS_SWAPOFF,
	unix.SYS_REBOOT, unix.SYS_KEXEC_LOAD, unix.SYS_INIT_MODULE, unix.SYS_FINIT_MODULE, unix.SYS_DELETE_MODULE, unix.SYS_SETTIMEOFDAY,
	unix.SYS_CLOCK_SETTIME, unix.SYS_MOVE_PAGES, unix.SYS_MBIND, unix.SYS_SET_MEMPOLICY,
}

func main() {
	listener, user := flag.Bool("listener", false, "give the filter a listener"), flag.Int("user", -1, "run as the user and group with this `ID`")
	flag.Parse()
	code, err := run(*listener, *user, flag.Args())
	if err != nil {
		fmt.Fprintln(os.Stderr, "contain:", err)
	}
	os.Exit(code)
}

func run(listener bool, user int, args []string) (code int, err error) {
	if len(args) == 0 {
		return 2, errors.New("no command given")
	}
	runtime.LockOSThread() // The filter is this thread's, and so the command's.
	if err := install(listener); err != nil {
		return 2, err
	}
	command := exec.Command(args[0], args[1:]...)
	command.Stdin, command.Stdout, command.Stderr = os.Stdin, os.Stdout, os.Stderr
	if user >= 0 {
		command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(user), Gid: uint32(user)}}
	}
	if err := command.Run(); command.ProcessState == nil {
		return 2, err
	}
	return command.ProcessState.ExitCode(), nil
}

// install leaves the listener open, since only an open one keeps a process below from getting its own.
func install(listener bool) error {
	instruction := func(code uint16, k uint32, ifNot uint8) unix.SockFilter {
		return unix.SockFilter{Code: code, K: k, Jf: ifNot}
	}
	answer := func(action uint32) unix.SockFilter { return instruction(unix.BPF_RET|unix.BPF_K, action, 0) }
	is := func(number uint32, skip uint8) unix.SockFilter {
		return instruction(unix.BPF_JMP|unix.BPF_JEQ|unix.BPF_K, number, skip)
	}
	load := func(offset uint32) unix.SockFilter {
		return instruction(unix.BPF_LD|unix.BPF_W|unix.BPF_ABS, offset, 0)
	}
	const (
		number, firstArgument = 0, 16
		namespaces            = unix.CLONE_NEWNS | unix.CLONE_NEWUSER | unix.CLONE_NEWPID | unix.CLONE_NEWNET | unix.CLONE_NEWUTS | unix.CLONE_NEWIPC | unix.CLONE_NEWCGROUP
	)
	forbid := answer(unix.SECCOMP_RET_ERRNO | uint32(unix.EPERM))
	program := []unix.SockFilter{load(number), is(unix.SYS_CLONE3, 1), answer(unix.SECCOMP_RET_ERRNO | uint32(unix.ENOSYS))}
	for _, call := range refused {
		program = append(program, is(call, 1), forbid)
	}
	program = append(program, is(unix.SYS_CLONE, 3), load(firstArgument), instruction(unix.BPF_JMP|unix.BPF_JSET|unix.BPF_K, namespaces, 1), forbid, answer(unix.SECCOMP_RET_ALLOW))

	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return err
	}
	var flags uintptr
	if listener {
		flags = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER
	}
	header := unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]}
	if _, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&header))); errno != 0 {
		return os.NewSyscallError("seccomp", errno)
	}
	return nil
}
