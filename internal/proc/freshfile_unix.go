//go:build unix

package proc

import (
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// IsFreshFile reports whether f is as a shell's > leaves it: an empty regular file, at its start and not open for
// appending. Our own stdout and stderr don't count, since all that we start shares them.
func IsFreshFile(f *os.File) bool {
	info, err := f.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Size() > 0 {
		return false
	}
	for _, own := range []*os.File{os.Stdout, os.Stderr} {
		if ours, err := own.Stat(); err == nil && os.SameFile(ours, info) {
			return false
		}
	}
	flags, _ := unix.FcntlInt(f.Fd(), unix.F_GETFL, 0)
	offset, err := f.Seek(0, io.SeekCurrent)
	return err == nil && offset == 0 && flags&unix.O_APPEND == 0
}
