//go:build unix

package proc

import (
	"cmp"
	"os"
	"slices"
	"syscall"
)

// spawnDetached starts this executable in a session of its own.
func spawnDetached(args, env []string, stdin, stdout *os.File) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	pid, err := spawnWithoutInherited(append([]string{self}, args...), env, stdin, stdout, &syscall.SysProcAttr{Setsid: true})
	if err != nil {
		return err
	}
	go func() { _, _ = syscall.Wait4(pid, nil, 0, nil) }() // reap the process if it ends before we do
	return nil
}

// spawnWithoutInherited starts a program with the given stdin and stdout, and none of the descriptors
// that we inherited. Its stderr is the null device, and so is stdin or stdout if nil.
func spawnWithoutInherited(args, env []string, stdin, stdout *os.File, sys *syscall.SysProcAttr) (pid int, err error) {
	null, err := os.OpenFile(os.DevNull, os.O_RDWR, 0)
	if err != nil {
		return 0, err
	}
	defer func() { _ = null.Close() }()

	const closed = ^uintptr(0)
	files := slices.Repeat([]uintptr{closed}, lastInherited()+1)
	files[0], files[1], files[2] = cmp.Or(stdin, null).Fd(), cmp.Or(stdout, null).Fd(), null.Fd()
	return syscall.ForkExec(args[0], args, &syscall.ProcAttr{Env: env, Files: files, Sys: sys})
}
