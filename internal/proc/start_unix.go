//go:build unix

package proc

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	shellPath   = "/bin/sh"
	defaultPath = "/usr/local/bin:/usr/bin:/bin"
)

// Shell returns the arguments that run text through the shell.
func Shell(text string) []string { return []string{shellPath, "-c", text} }

// ShellCommand returns an exec.Cmd that runs text through the shell.
func ShellCommand(text string) *exec.Cmd { return exec.Command(shellPath, "-c", text) }

// LookPath finds a program as a shell in dir would. The result has a slash in it,
// and is relative if name or the directory in PATH is. Errors are *StartError.
func LookPath(name, dir string, env Env) (string, error) {
	if strings.Contains(name, "/") {
		if err := executable(pathFrom(dir, name)); err != nil {
			return "", startError(name, err)
		}
		return name, nil
	}
	dirs, ok := env.Lookup("PATH")
	if !ok {
		dirs = defaultPath
	}
	cause := ErrNotInPath
	for candidate := range strings.SplitSeq(dirs, ":") {
		path := strings.TrimSuffix(cmp.Or(candidate, "."), "/") + "/" + name
		err := executable(pathFrom(dir, path))
		if err == nil {
			return path, nil
		}
		if errors.Is(err, errNotExecutable) {
			cause = fmt.Errorf("%q: %w", path, err)
		}
	}
	return "", startError(name, cause)
}

var errNotExecutable = errors.New("permission denied")

func executable(path string) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return err
	case info.IsDir():
		return unix.EISDIR
	case !info.Mode().IsRegular(), unix.Access(path, unix.X_OK) != nil:
		return errNotExecutable
	}
	return nil
}

// startWithShellFallback calls start with c's program. If that is a script with no #! line, it calls
// start again with the shell, as execvp does. Errors are *StartError.
func startWithShellFallback(c Command, start func(path string, args []string) error) error {
	err := start(c.Path, c.Args)
	if errors.Is(err, unix.ENOEXEC) && isText(c.Program()) {
		err = start(shellPath, append([]string{shellPath, c.Path}, c.Args[1:]...))
	}
	if err == nil {
		return nil
	}
	failure := startError(c.Args[0], err)
	if errors.Is(err, fs.ErrNotExist) && executable(c.Program()) == nil {
		failure.Err = fmt.Errorf("its interpreter: %w", err)
	}
	return failure
}

// isText reports whether the file's first line has no NUL byte. That is how shells tell a script from a
// binary for another machine.
func isText(path string) bool {
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = f.Close() }()
	head := make([]byte, 128)
	n, _ := f.Read(head)
	line, _, _ := bytes.Cut(head[:n], []byte("\n"))
	return bytes.IndexByte(line, 0) < 0
}

// start starts c with the given standard streams, and returns its process id. It doesn't use
// os.StartProcess, whose first call forks an extra process to probe the kernel.
func start(c Command, stdin, stdout, stderr *os.File) (pid int, err error) {
	files := []uintptr{stdin.Fd(), stdout.Fd(), stderr.Fd()}
	// In the child, ForkExec may overwrite the descriptor after the highest in files. If the command is
	// to inherit that descriptor, move the highest one further up.
	top := slices.Index(files, slices.Max(files))
	for files[top] > uintptr(Stderr) && inheritable(int(files[top])+1) {
		fd, err := unix.FcntlInt(files[top], unix.F_DUPFD_CLOEXEC, int(files[top])+1)
		if err != nil {
			return 0, os.NewSyscallError("dup", err)
		}
		defer func() { _ = unix.Close(fd) }()
		files[top] = uintptr(fd)
	}
	attr := &syscall.ProcAttr{Dir: dirUnlessCurrent(c.Dir), Env: c.environ(), Files: files, Sys: childAttr()}
	err = startWithShellFallback(c, func(path string, args []string) (err error) {
		pid, err = syscall.ForkExec(path, args, attr)
		return err
	})
	for _, shortage := range []syscall.Errno{unix.EMFILE, unix.ENFILE, unix.EAGAIN, unix.ENOMEM} {
		if errors.Is(err, shortage) {
			// This is not a *StartError, because the command may still run through Exec, which needs no
			// second process.
			return 0, os.NewSyscallError("fork", shortage)
		}
	}
	return pid, err
}

// Exec runs c uncached, and never calls Record. If c writes to our own stdout and stderr and has no
// PTY, the command replaces this process: Exec then returns only if c can't be started, and no deferred
// call runs. Otherwise c runs as a child. If its output was lost, Exec returns both its Exit and an
// error that says why.
func Exec(c Command) (Exit, error) {
	c.Record, c.Stdin = nil, c.stdin().unmonitored()
	if c.PTY || c.Streams.file(Stdout) != os.Stdout || c.Streams.file(Stderr) != os.Stderr {
		return runUncached(c)
	}
	in, err := c.Stdin.open()
	if err != nil {
		return Exit{}, fmt.Errorf("open stdin: %w", err)
	}
	if in.file != os.Stdin {
		if err := unix.Dup2(int(in.file.Fd()), unix.Stdin); err != nil {
			return Exit{}, fmt.Errorf("open stdin: %w", err)
		}
	}
	in.finish(&Result{})
	if dir := dirUnlessCurrent(c.Dir); dir != "" {
		if err := os.Chdir(dir); err != nil {
			return Exit{}, err
		}
	}
	return Exit{}, startWithShellFallback(c, func(path string, args []string) error {
		return syscall.Exec(path, args, c.environ())
	})
}
