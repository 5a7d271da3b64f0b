//go:build linux && (amd64 || arm64)

package tracer

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// The test binary is also the command: with actVariable set, it does that act and exits.
const actVariable = "TRACER_TEST_ACT"

func TestMain(m *testing.M) {
	name, ok := os.LookupEnv(actVariable)
	if !ok {
		os.Exit(m.Run())
	}
	all := acts()
	maps.Copy(all, outsideActs())
	if err := all[name].do(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	unix.Exit(0) // past the race detector's second of sleep
}

// An act starts in a directory that holds a, b, d/a and a link l to d.
type act struct {
	do      func() error
	want    string // the inputs and outputs there, as describe gives them
	refusal string
}

func inDir(do func(dir int) error) func() error {
	return func() error {
		dir, err := unix.Open("d", unix.O_PATH|unix.O_DIRECTORY, 0)
		return errors.Join(err, do(dir))
	}
}

func second[T any](_ T, err error) error { return err }

func expect(want, got error) error {
	if !errors.Is(got, want) {
		return errors.Join(fmt.Errorf("want %w", want), got)
	}
	return nil
}

func raw(number uintptr) error {
	_, _, errno := unix.Syscall(number, 0, 0, 0)
	return errorOf(errno)
}

func talkToSelf(network, address string) func() error {
	return func() error {
		l, err := net.Listen(network, address)
		if err != nil {
			return err
		}
		return errors.Join(second(net.Dial(network, l.Addr().String())), second(l.Accept()), l.Close())
	}
}

func acts() map[string]act {
	return map[string]act{
		"openat":  {want: "d d/a:read", do: inDir(func(d int) error { return second(unix.Openat(d, "a", 0, 0)) })},
		"openat2": {want: "d d/a:read", do: inDir(func(d int) error { return second(unix.Openat2(d, "a", &unix.OpenHow{})) })},
		"statx":   {want: "d d/a:times", do: inDir(func(d int) error { return unix.Statx(d, "a", 0, 0, new(unix.Statx_t)) })},
		"stat with a name and AT_EMPTY_PATH": {want: "d d/a:times", do: inDir(func(d int) error {
			return unix.Fstatat(d, "a", new(unix.Stat_t), unix.AT_EMPTY_PATH)
		})},
		"faccessat2": {want: "d d/n:absent", do: inDir(func(d int) error { return expect(unix.ENOENT, unix.Faccessat2(d, "n", unix.R_OK, 0)) })},
		"fchdir":     {want: "b:read d", do: inDir(func(d int) error { return errors.Join(unix.Fchdir(d), second(os.ReadFile("../b"))) })},
		"lstat":      {want: "l", do: func() error { return second(os.Lstat("l")) }},
		"listing":    {want: "d:listed l", do: func() error { return second(os.ReadDir("l")) }},
		"exchange": {want: "a:read d d/a:read >a >d/a", do: inDir(func(d int) error {
			return unix.Renameat2(unix.AT_FDCWD, "a", d, "a", unix.RENAME_EXCHANGE)
		})},
		"O_TMPFILE": {want: "d d/n:absent >d/n", do: inDir(func(d int) error {
			fd, err := unix.Openat(d, ".", unix.O_TMPFILE|unix.O_WRONLY, 0o600)
			return errors.Join(err, unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", fd), d, "n", unix.AT_SYMLINK_FOLLOW))
		})},
		"fchmod": {want: "a:read >a", do: func() error {
			f, err := os.Open("a")
			return errors.Join(err, f.Chmod(0o600))
		}},
		"O_TRUNC alone": {want: "a >a", do: func() error { return second(unix.Open("a", unix.O_WRONLY|unix.O_TRUNC, 0o644)) }},
		"truncate":      {want: "a:read >a", do: func() error { return os.Truncate("a", 1) }},
		"opened for writing and left alone": {want: "a:read", do: func() error {
			time.Sleep(30 * time.Millisecond) // until its stamp can tell
			return second(os.OpenFile("a", os.O_RDWR, 0))
		}},
		"written through a mapping": {want: "a:read >a", do: func() error {
			fd, err := unix.Open("a", unix.O_RDWR, 0)
			if err != nil {
				return err
			}
			data, err := unix.Mmap(fd, 0, 2, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
			copy(data, "!")
			return err
		}},
		"busy threads": {want: "a:read", do: func() error {
			var wg sync.WaitGroup
			errs := make([]error, 4)
			for i := range errs {
				wg.Go(func() {
					for range 50 {
						errs[i] = errors.Join(errs[i], second(os.ReadFile("a")))
						runtime.GC() // which preempts the others with SIGURG
					}
				})
			}
			wg.Wait()
			return errors.Join(errs...)
		}},
		"exec from another thread": {want: "a:read", do: func() error {
			runtime.LockOSThread()
			failed := make(chan error)
			go func() { failed <- unix.Exec("/bin/sh", []string{"sh", "-c", "read x <a; :"}, nil) }()
			return <-failed
		}},
		"a signal to its child": {do: func() error {
			child := exec.Command("sleep", "60")
			return errors.Join(child.Start(), child.Process.Kill(), second(child.Process.Wait()))
		}},
		"TCP to itself":                      {do: talkToSelf("tcp", "127.0.0.1:0")},
		"a socket file of its own":           {want: "s:absent", do: talkToSelf("unix", "s")},
		"a socket that is absent":            {want: "s:absent", do: func() error { return expect(unix.ENOENT, second(net.Dial("unix", "s"))) }},
		"io_uring":                           {do: func() error { return expect(unix.ENOSYS, raw(unix.SYS_IO_URING_SETUP)) }},
		"a call too new for this kernel too": {do: func() error { return expect(unix.ENOSYS, raw(lastKnownCall+500)) }},
		"knows that it is nested": {do: func() error {
			if !Nested() {
				return errors.New("not nested")
			}
			return nil
		}},

		"a signal to its caller": {refusal: "signal", do: func() error { return unix.Kill(os.Getppid(), 0) }},
		"an open UDP port":       {refusal: "socket", do: func() error { return second(net.ListenPacket("udp", "127.0.0.1:0")) }},
		"a watch on a file": {refusal: "watched a file", do: func() error {
			fd, err := unix.InotifyInit1(0)
			return errors.Join(err, second(unix.InotifyAddWatch(fd, "a", unix.IN_MODIFY)))
		}},
		"a netlink question": {do: func() error { return second(net.Interfaces()) }},
		"a netlink change": {refusal: "changed the network", do: func() error {
			// The request names no link, so the kernel refuses it.
			request := order.AppendUint16(order.AppendUint32(nil, unix.SizeofNlMsghdr), unix.RTM_SETLINK)
			fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE)
			return errors.Join(err, unix.Send(fd, append(request, make([]byte, 10)...), 0))
		}},
		"another netlink family": {refusal: "netlink", do: func() error { return second(unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_GENERIC)) }},
		"a FIFO left behind":     {refusal: "special file", do: func() error { return unix.Mkfifo("p", 0o600) }},
		"a tracer": {refusal: "tracer of its own", do: func() error {
			runtime.LockOSThread()
			child := exec.Command("cat", "a")
			child.SysProcAttr = &unix.SysProcAttr{Ptrace: true}
			if err := child.Start(); err != nil {
				return err
			}
			return errors.Join(second(unix.Wait4(child.Process.Pid, nil, 0, nil)), unix.PtraceDetach(child.Process.Pid), child.Wait())
		}},
	}
}
