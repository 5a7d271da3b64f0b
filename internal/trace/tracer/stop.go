//go:build linux && (amd64 || arm64)

package tracer

import (
	"bytes"
	"errors"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/trace/record"
)

// stop is a thread that is stopped at the start of a call, with the call's arguments. A handler gets a stop, and reads
// through it what the arguments point to.
type stop struct {
	*session
	*thread
	ip   uint64 // where the call is made from
	args [6]uint64
	held bool // the thread must not run on yet
}

// stopOf returns the stop for a call that t is entering. To save an allocation, it overwrites t's previous stop.
func (w *session) stopOf(t *thread, ip uint64, args [6]uint64) *stop {
	t.last = stop{session: w, thread: t, ip: ip, args: args}
	return &t.last
}

// cwd stands for the directory argument of a call that has none.
const cwd = -1

// int returns an argument that C declares as an int.
func (s *stop) int(i int) int { return int(int32(s.args[i])) }

// memory returns the n bytes at addr in the thread's memory, or nil if they can't all be read.
func (s *stop) memory(addr uint64, n int) []byte {
	if n <= 0 {
		return nil
	}
	buf := make([]byte, n)
	got, err := s.read(addr, buf)
	if s.inspectionFailed(err) || got < n {
		return nil
	}
	return buf
}

// inspectionFailed reports whether err, which comes from inspecting the thread, is not nil. It also refuses the run,
// because the call would go unrecorded, unless the error means that the call will fail too or that the thread is dead.
func (s *stop) inspectionFailed(err error) bool {
	if err != nil && !errors.Is(err, unix.EFAULT) && !isGone(err) {
		s.rec.Refuse("%s can't be inspected: %v", commandName(s.id), err)
	}
	return err != nil
}

func isGone(err error) bool { return errors.Is(err, unix.ESRCH) || errors.Is(err, unix.ENOENT) }

// text returns the C string at addr. A null pointer reads as empty. It reports false if the string can't be read, or is
// longer than a path may be.
func (s *stop) text(addr uint64) (string, bool) {
	const page, usual = 4096, 256
	for have := 0; have < len(s.scratch) && addr != 0; {
		at := addr + uint64(have)
		want := min(page-int(at%page), max(usual, have), len(s.scratch)-have)
		n, err := s.read(at, s.scratch[have:have+want])
		if s.inspectionFailed(err) {
			return "", false
		}
		if end := bytes.IndexByte(s.scratch[have:have+n], 0); end >= 0 {
			return string(s.scratch[:have+end]), true
		}
		have += n
	}
	return "", addr == 0
}

// pathAt returns the path that name means relative to the thread's descriptor fd, which may be AT_FDCWD. It reports
// false if that directory can't be found out. Then either the call is bound to fail, or the run has been refused.
func (s *stop) pathAt(fd int, name string) (record.Path, bool) {
	p := record.Path{PID: s.id, Name: name, Program: s.programOf(s.thread)}
	if strings.HasPrefix(name, "/") {
		return p, true
	}
	link := "cwd"
	if fd != unix.AT_FDCWD {
		link = "fd/" + strconv.Itoa(fd)
	}
	n, err := unix.Readlink(s.proc(link), s.scratch[:])
	if s.inspectionFailed(err) {
		return p, false
	}
	p.Dir = string(s.scratch[:n])
	return p, true
}

// inLoader reports whether the call is made by the code of the thread's loader.
func (s *stop) inLoader() bool {
	// The loader's code is a fraction of this size, and the kernel maps nothing else of the program just above it.
	const reach = 1 << 20
	if s.loader == nil {
		vector, _ := s.auxiliary()
		s.loader = new(vector[atBase])
	}
	return *s.loader != 0 && s.ip-*s.loader < reach
}
