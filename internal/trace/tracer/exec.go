//go:build linux && (amd64 || arm64)

package tracer

import (
	"bytes"
	"io"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace/record"
)

// execute returns the handler of an exec call.
func execute(o operand) handler {
	return func(s *stop) exit {
		if p, ok := o.in(s); ok {
			s.execute(p)
		}
		return nil
	}
}

// execute records the program at p, and also its interpreters and its loader, which the kernel opens without a system
// call.
func (s *stop) execute(p record.Path) {
	for depth, ok := 0, true; ok && depth <= proc.MaxInterpreters; depth++ {
		program, isFile := s.rec.Execute(p)
		if !isFile {
			break
		}
		if gainsPrivileges(program) {
			s.rec.RefuseSetuid(program)
		}
		next := interpreterOf(program)
		if next == "" {
			break
		}
		p, ok = s.pathAt(unix.AT_FDCWD, next)
		p.Given = true
	}
}

// gainsPrivileges reports whether the program would gain privileges if it ran untraced: it is setuid or setgid to
// someone else, or has capabilities. Under the filter it gains none.
func gainsPrivileges(program string) bool {
	var st unix.Stat_t
	if unix.Stat(program, &st) != nil {
		return false
	}
	const setgid = unix.S_ISGID | unix.S_IXGRP
	if st.Mode&unix.S_ISUID != 0 && int(st.Uid) != os.Geteuid() || st.Mode&setgid == setgid && int(st.Gid) != os.Getegid() {
		return true
	}
	_, err := unix.Getxattr(program, "security.capability", nil)
	return err == nil && os.Geteuid() != 0
}

func interpreterOf(program string) string {
	fd, err := unix.Open(program, unix.O_RDONLY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return ""
	}
	defer closeAll(fd)
	return interpreter(descriptor(fd))
}

type descriptor int

func (d descriptor) ReadAt(p []byte, offset int64) (int, error) {
	n, err := unix.Pread(int(d), p, offset)
	return max(n, 0), err
}

// interpreter returns the program that a script's #! line names, or the loader that a 64-bit ELF file names. It returns
// "" for any other file.
func interpreter(f io.ReaderAt) string {
	read := func(offset, size uint64) []byte {
		const limit = 1 << 16 // as in the kernel
		buf := make([]byte, min(size, limit))
		n, _ := f.ReadAt(buf, int64(offset))
		return buf[:n]
	}
	head := read(0, proc.MaxInterpreterLine)
	if line, ok := proc.InterpreterLine(head); ok {
		return line[:strings.IndexAny(line+" ", " \t")]
	}
	const (
		headerSize, tableOffset, tableCount         = 64, 32, 56
		segmentSize, segmentOffset, segmentFileSize = 56, 8, 32
		interpreterSegment                          = 3
	)
	if len(head) < headerSize || !bytes.HasPrefix(head, []byte("\x7fELF\x02\x01")) {
		return ""
	}
	table := read(order.Uint64(head[tableOffset:]), uint64(order.Uint16(head[tableCount:]))*segmentSize)
	for ; len(table) >= segmentSize; table = table[segmentSize:] {
		if order.Uint32(table) == interpreterSegment {
			name := read(order.Uint64(table[segmentOffset:]), order.Uint64(table[segmentFileSize:]))
			return unix.ByteSliceToString(name)
		}
	}
	return ""
}
