package trace

import (
	"errors"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/fsys"
)

var euid = sync.OnceValue(os.Geteuid)

func lstat(path string) (state, error) {
	var st unix.Stat_t
	err := unix.Lstat(path, &st)
	for errors.Is(err, unix.EINTR) {
		err = unix.Lstat(path, &st)
	}
	switch {
	case err == nil:
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ENOTDIR):
		return state{kind: Absent}, nil
	case errors.Is(err, unix.EACCES):
		return state{kind: Denied}, nil
	default:
		return state{}, &fs.PathError{Op: "examine", Path: path, Err: err}
	}
	s := state{
		Stamp: fsys.Stamp{ID: fsys.ID{Dev: st.Dev, Ino: st.Ino}, Size: st.Size, Mtime: st.Mtim.Nano(), Ctime: st.Ctim.Nano()},
		kind:  Special,
		mode:  st.Mode & modeBits,
		links: uint64(st.Nlink), //nolint:unconvert // narrower on arm64
		uid:   st.Uid,
		gid:   st.Gid,
		ours:  int(st.Uid) == euid(),
	}
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFREG:
		s.kind = File
	case unix.S_IFDIR:
		s.kind = Dir
	case unix.S_IFLNK:
		s.kind = Symlink
		s.target, err = os.Readlink(path)
	}
	return s, err
}

// granted returns those of the asked permissions that we have on path.
func granted(path string, asked Permission) Permission {
	var got Permission
	for bit := mayExecute; bit <= mayRead; bit <<= 1 {
		if asked&bit != 0 && unix.Access(path, uint32(bit)) == nil {
			got |= bit
		}
	}
	return got
}

// hasAttributes reports whether path has extended attributes, other than the
// label that SELinux gives every file.
func hasAttributes(path string) bool {
	names := make([]byte, 256)
	n, err := unix.Llistxattr(path, names)
	if err != nil {
		return errors.Is(err, unix.ERANGE)
	}
	return strings.ReplaceAll(string(names[:n]), "security.selinux\x00", "") != ""
}

func chmod(path string, mode uint32) error {
	if err := unix.Chmod(path, mode); err != nil {
		return &fs.PathError{Op: "chmod", Path: path, Err: err}
	}
	return nil
}

// setTime gives path itself, even a symlink, the time that out calls for.
func setTime(path string, out *Output) error {
	t := unix.Timespec{Nsec: unix.UTIME_NOW}
	if out.Dated {
		t = unix.NsecToTimespec(out.Mtime)
	}
	err := unix.UtimesNanoAt(unix.AT_FDCWD, path, []unix.Timespec{t, t}, unix.AT_SYMLINK_NOFOLLOW)
	if err != nil {
		return &fs.PathError{Op: "set the time of", Path: path, Err: err}
	}
	return nil
}

// heldFiles returns the files that this process has open.
func heldFiles() map[fsys.ID]bool {
	entries, _ := os.ReadDir("/proc/self/fd") // without /proc nothing is traced
	held := map[fsys.ID]bool{}
	for _, e := range entries {
		var st unix.Stat_t
		if fd, err := strconv.Atoi(e.Name()); err == nil && unix.Fstat(fd, &st) == nil {
			held[fsys.ID{Dev: st.Dev, Ino: st.Ino}] = true
		}
	}
	return held
}
