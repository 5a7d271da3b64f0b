//go:build linux && (amd64 || arm64)

package tracer

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/makeflags"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace/record"
)

// inheritedFile is a descriptor above stderr that a command inherits. The command can use it without naming a path, so
// the tracer would not see that use.
type inheritedFile struct {
	fd     int     // cachier's descriptor for the file
	number int     // the command's descriptor for the file
	name   string  // the text of the descriptor's link in /proc
	use    fileUse // as it was before the command ran
}

// fileUse is the state that changes when a regular file is read or written through a descriptor. It is zero for any
// other kind of file.
type fileUse struct{ offset, size, mtime int64 }

func useOf(fd int) fileUse {
	var st unix.Stat_t
	if unix.Fstat(fd, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFREG {
		return fileUse{}
	}
	offset, _ := unix.Seek(fd, 0, io.SeekCurrent)
	return fileUse{offset, st.Size, st.Mtim.Nano()}
}

func inherit(fd, number int) inheritedFile {
	name, _ := os.Readlink("/proc/self/fd/" + strconv.Itoa(fd))
	return inheritedFile{fd, number, name, useOf(fd)}
}

// inheritedFiles returns this process's descriptors above stderr that stay open across an exec.
func inheritedFiles() []inheritedFile {
	entries, _ := os.ReadDir("/proc/self/fd")
	var files []inheritedFile
	for _, e := range entries {
		fd, _ := strconv.Atoi(e.Name())
		if fd <= unix.Stderr {
			continue
		}
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err == nil && flags&unix.FD_CLOEXEC == 0 {
			files = append(files, inherit(fd, fd))
		}
	}
	return files
}

// inheriting returns o with the inherited pipes and regular files added to its view, so that opening one through /proc
// refuses the run. The pipe of make's job server is not added. It only sets the pace, so the command may open it again,
// as rustc does.
func (o Options) inheriting(files []inheritedFile, env proc.Env) Options {
	jobServer := makeflags.Descriptors(env.Get)
	for _, f := range files {
		if f.use == (fileUse{}) && slices.Contains(jobServer, f.number) {
			continue
		}
		if strings.HasPrefix(f.name, "pipe:") || f.use != (fileUse{}) { // not a terminal or the null device
			o.View.Inherited = append(o.View.Inherited, f.name)
		}
	}
	return o
}

// unlessUsed returns r, or a refusal if the offset, size or mtime of an inherited file has changed.
func (r Result) unlessUsed(files []inheritedFile, o Options) Result {
	for _, f := range files {
		if r.Refusal == nil && !o.IgnoresDescriptors && useOf(f.fd) != f.use {
			r.Seen, r.Refusal = nil, &record.RefusalError{Reason: fmt.Sprintf("it used the file that it inherited as descriptor %d", f.number)}
		}
	}
	return r
}

// Inherited describes, for the key, each regular file and directory that a command would inherit. The key needs them
// because a read with pread, or through a mapping, leaves no sign that unlessUsed could find.
func Inherited() []string { return factsOf(inheritedFiles()) }

func factsOf(files []inheritedFile) (facts []string) {
	for _, f := range files {
		var st unix.Stat_t
		if unix.Fstat(f.fd, &st) != nil || f.use == (fileUse{}) && st.Mode&unix.S_IFMT != unix.S_IFDIR {
			continue
		}
		fact := fmt.Sprintf("%d %q", f.number, f.name)
		if flags, _ := unix.FcntlInt(uintptr(f.fd), unix.F_GETFL, 0); f.use != (fileUse{}) && flags&unix.O_ACCMODE != unix.O_WRONLY {
			fact += fmt.Sprintf(" %d %v %d", st.Ino, f.use, st.Ctim.Nano())
		}
		facts = append(facts, fact)
	}
	return facts
}
