package proc

import (
	"cmp"
	"errors"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"
)

// Exec runs c uncached, as a child, and never calls Record. If its output was lost, Exec returns both
// its Exit and an error that says why.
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

// Group returns the same number in every process. Windows doesn't show which processes form a pipeline,
// so we assume that any two might.
func Group() int { return 1 }

// initSignals has nothing to do on Windows.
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

// spawnDetached starts this executable in a process group of its own, with the given stdin and stdout
// and no other handles of ours. Its stderr is the null device, and so is stdin or stdout if nil.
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

	// Give the process a hidden console: with none, each command that it ran would open a window. But
	// if it is to write to our console, it has to share ours.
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

// killOnExit arranges for process pid, but not its children, to be killed when we exit or call release.
// It does nothing if Windows refuses the job object.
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
