//go:build linux && (amd64 || arm64)

package tracer

import (
	"errors"
	"net"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/changelog"
	"github.com/cachier-cli/cachier/internal/trace/record"
)

// The test that starts an act listens at these.
func abstractName() string { return "@" + os.Getenv(placeVariable) }
func streamPath() string   { return os.Getenv(placeVariable) + "/stream" }
func datagramPath() string { return os.Getenv(placeVariable) + "/datagram" }

const placeVariable = "TRACER_TEST_PLACE"

func sending(send func(fd int, to unix.Sockaddr) error) func() error {
	return func() error {
		fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM, 0)
		return errors.Join(err, send(fd, &unix.SockaddrUnix{Name: datagramPath()}))
	}
}

// outsideActs go where a trace can't follow, most of them to the test that started them.
func outsideActs() map[string]act {
	all := map[string]act{
		"an abstract socket": {refusal: "socket", do: func() error { return second(net.Dial("unix", abstractName())) }},
		"a socket file":      {refusal: "socket", do: func() error { return second(net.Dial("unix", streamPath())) }},
		"sendto": {refusal: "socket", do: sending(func(fd int, to unix.Sockaddr) error {
			return unix.Sendto(fd, []byte("x"), 0, to)
		})},
		"sendmsg": {refusal: "socket", do: sending(func(fd int, to unix.Sockaddr) error {
			return unix.Sendmsg(fd, []byte("x"), nil, to, 0)
		})},
		"a signal by descriptor": {refusal: "signal", do: func() error {
			fd, err := unix.PidfdOpen(os.Getppid(), 0)
			return errors.Join(err, unix.PidfdSendSignal(fd, 0, nil, 0))
		}},
		"a path under another root": {refusal: "another root", do: inDir(func(d int) error {
			return second(unix.Openat2(d, "/a", &unix.OpenHow{Resolve: unix.RESOLVE_IN_ROOT}))
		})},
		"a caller": {refusal: "connection from another process", do: func() error {
			l, err := net.Listen("unix", abstractName()+"/act")
			if err != nil {
				return err
			}
			return second(l.Accept())
		}},
	}
	if foreignCallBit != 0 {
		all["another architecture's call"] = act{refusal: "another architecture", do: func() error {
			_ = raw(foreignCallBit | unix.SYS_GETPID) // whether or not the kernel has it
			return nil
		}}
	}
	return all
}

func TestReachingOutsideIsRefused(t *testing.T) {
	program, err := os.Executable()
	must(t, err)
	t.Setenv(placeVariable, t.TempDir())
	for _, address := range []string{abstractName(), streamPath()} {
		l, err := net.Listen("unix", address)
		must(t, err)
		defer l.Close()
	}
	datagrams, err := net.ListenPacket("unixgram", datagramPath())
	must(t, err)
	defer datagrams.Close()
	go func(address string) { // calls the one act that listens
		for t.Context().Err() == nil {
			if conn, err := net.Dial("unix", address); err == nil {
				_ = conn.Close()
				return
			}
			time.Sleep(5 * time.Millisecond)
		}
	}(abstractName() + "/act")

	for name, a := range outsideActs() {
		t.Run(name, func(t *testing.T) {
			t.Setenv(actVariable, name)
			refused(t, run(t, enterTree(t), program), a.refusal)
		})
	}
}

func TestOpeningToTruncateReliesOnTheFileBeingThere(t *testing.T) {
	o := enterTree(t)
	program, err := os.Executable()
	must(t, err)
	t.Setenv(actVariable, "O_TRUNC alone")
	set := complete(t, o, run(t, o, program))
	if must(t, os.Remove("a")); (&trace.Tree{View: o.View}).Holds(set) {
		t.Error("the run's observations hold without the file")
	}
}

// No call is made: the tracer is only shown what one would have met.
func TestWhatTheTracerCannotAccountFor(t *testing.T) {
	const port = 80
	for name, meet := range map[string]func(*stop){
		"another host, at a port of its own": func(s *stop) { s.contact(address{unix.AF_INET, 0, 0, port, 192, 0, 2, 1}) },
		"an unknown kind of address":         func(s *stop) { s.contact(address{unix.AF_VSOCK, 0, 0, 0}) },
		"memory that it may not read":        func(s *stop) { s.inspectionFailed(unix.EPERM) },
		"no sign of the filter":              func(s *stop) { s.report() },
	} {
		w := &session{changes: new(changelog.Writer), rec: record.NewRecorder(enterTree(t).View, func(string) {}), sockets: sockets{listening: map[int]bool{port: true}}}
		if meet(&stop{session: w, thread: &thread{id: os.Getpid()}}); !w.rec.Refused() {
			t.Errorf("%s: not refused", name)
		}
	}
}
