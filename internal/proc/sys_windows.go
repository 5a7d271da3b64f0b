package proc

import (
	"cmp"
	"errors"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"
)

// Exec runs c uncached. Record is not called. If output was lost, the error
// says why and the Exit holds as well.
func Exec(c Command) (Exit, error) {
	c.Record, c.Stdin = nil, c.stdin().unmonitored()
	return runUncached(c)
}

// Die returns the code to exit with. Windows has no death by a signal.
func Die(e Exit) int {
	if e.Signal != 0 {
		return KilledBy(e.Signal).Code
	}
	return e.Code
}

// Group is the same for every process, as any two may share a pipeline.
func Group() int { return 1 }

// initSignals has no signals to arrange.
func initSignals() {}

func writeAll(f *os.File, p []byte) error {
	_, err := f.Write(p)
	return err
}

func isBrokenPipe(err error) bool {
	return errors.Is(err, windows.ERROR_BROKEN_PIPE) || errors.Is(err, windows.ERROR_NO_DATA)
}

func parentOf(pid int) int {
	snapshot, err := windows.CreateToolhelp32Snapshot(windows.TH32CS_SNAPPROCESS, 0)
	if err != nil {
		return 0
	}
	defer func() { _ = windows.CloseHandle(snapshot) }()
	var entry windows.ProcessEntry32
	entry.Size = uint32(unsafe.Sizeof(entry))
	for err = windows.Process32First(snapshot, &entry); err == nil; err = windows.Process32Next(snapshot, &entry) {
		if int(entry.ProcessID) == pid {
			return int(entry.ParentProcessID)
		}
	}
	return 0
}

// spawnDetached starts this executable away from our console, with no handles
// but stdin and stdout. A nil one is the null device, as stderr is.
func spawnDetached(args, env []string, stdin, stdout *os.File) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	null, err := os.OpenFile(os.DevNull, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer func() { _ = null.Close() }()

	// A hidden console rather than none, or each command that it ran would open
	// a window. To write to ours, though, it has to share it.
	flags := uint32(windows.CREATE_NEW_PROCESS_GROUP)
	if stdout == nil || !IsTerminal(stdout) {
		flags |= windows.CREATE_NO_WINDOW
	}
	process, err := os.StartProcess(self, append([]string{self}, args...), &os.ProcAttr{
		Env:   env,
		Files: []*os.File{cmp.Or(stdin, null), cmp.Or(stdout, null), null},
		Sys:   &syscall.SysProcAttr{CreationFlags: flags},
	})
	if err != nil {
		return err
	}
	return process.Release()
}

// killOnExit makes process pid, but not its children, die with us.
func killOnExit(pid int) (release func()) {
	job, err := windows.CreateJobObject(nil, nil)
	if err != nil {
		return func() {}
	}
	var limits windows.JOBOBJECT_EXTENDED_LIMIT_INFORMATION
	limits.BasicLimitInformation.LimitFlags = windows.JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE | windows.JOB_OBJECT_LIMIT_SILENT_BREAKAWAY_OK
	_, err = windows.SetInformationJobObject(job, windows.JobObjectExtendedLimitInformation,
		uintptr(unsafe.Pointer(&limits)), uint32(unsafe.Sizeof(limits)))
	if err == nil {
		if process, err := windows.OpenProcess(windows.PROCESS_SET_QUOTA|windows.PROCESS_TERMINATE, false, uint32(pid)); err == nil {
			_ = windows.AssignProcessToJobObject(job, process)
			_ = windows.CloseHandle(process)
		}
	}
	return func() { _ = windows.CloseHandle(job) }
}
