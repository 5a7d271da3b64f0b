//go:build linux && (amd64 || arm64)

package tracer

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/tools"
)

// image describes the program that an exec has just loaded into a process.
type image struct {
	tools.Exec
	vdso uint64 // the address of the process's vDSO
}

var errForeignImage = errors.New("it is a program of another architecture")

// readImage returns the image of a process that is stopped at the end of its exec. It fails if the process can't be
// inspected, or runs a program of another architecture.
func (t *thread) readImage() (im image, err error) {
	if info, err := syscallInfo(t.id); err != nil || info.arch != auditArch {
		return im, cmp.Or(err, errForeignImage)
	}
	vector, err := t.auxiliary()
	if err != nil {
		return im, err
	}
	name := make([]byte, unix.PathMax)
	n, _ := t.read(vector[atExecName], name) // it stops at the end of the stack
	im.vdso, im.Path = vector[atVDSO], unix.ByteSliceToString(name[:max(n, 0)])
	im.Args, err = t.words("cmdline")
	if err != nil || im.Path == "" || len(im.Args) == 0 {
		return im, cmp.Or(err, error(unix.ENOENT))
	}
	im.Dir = t.dir
	im.Executable, err = os.Readlink(t.proc("exe"))
	return im, err
}

// These are AT_BASE, AT_EXECFN and AT_SYSINFO_EHDR, which hold the addresses of the loader, the program's path and the vDSO.
const atBase, atExecName, atVDSO = 7, 31, 33

// auxiliary returns what the kernel told t's program as it started, by type.
func (t *thread) auxiliary() (values [atVDSO + 1]uint64, err error) {
	const pairSize = 16
	vector, err := t.readProc("auxv")
	for ; len(vector) >= pairSize; vector = vector[pairSize:] {
		if kind := order.Uint64(vector); kind < uint64(len(values)) {
			values[kind] = order.Uint64(vector[8:])
		}
	}
	return values, err
}

// givenArgs returns the arguments as exec was given them. For a script, the kernel has put the words of its #! line first.
func (im *image) givenArgs(t *thread) []string {
	if at := slices.Index(im.Args[1:], im.Path) + 1; at > 0 && !t.runs(im.Path) {
		return im.Args[at:]
	}
	return im.Args
}

// words returns the NUL-separated strings in one of t's files in /proc, such as cmdline.
func (t *thread) words(name string) ([]string, error) {
	text, err := t.readProc(name)
	if len(text) == 0 {
		return nil, err
	}
	return strings.Split(strings.TrimSuffix(string(text), "\x00"), "\x00"), err
}

// runs reports whether t's program is the file at path, as t would find it.
func (t *thread) runs(path string) bool {
	if !strings.HasPrefix(path, "/") {
		path = t.proc("cwd/" + path)
	}
	named, err := fsys.Stat(path)
	running, also := fsys.Stat(t.proc("exe"))
	return err == nil && also == nil && named.ID == running.ID
}
