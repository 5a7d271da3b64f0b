//go:build unix

package fsys

import (
	"errors"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// File is an open file, held as a bare descriptor. Opening an os.File costs several more system calls,
// which is noticeable on a tree of small files.
type File struct {
	fd   int
	path string
}

// retryInterrupted repeats call for as long as it fails with EINTR. It wraps any other error in an
// *fs.PathError.
func retryInterrupted(op, path string, call func() error) error {
	for {
		err := call()
		if err == nil {
			return nil
		}
		if !errors.Is(err, unix.EINTR) {
			return &fs.PathError{Op: op, Path: path, Err: err}
		}
	}
}

func openWith(path string, flags int, perm fs.FileMode) (File, error) {
	f := File{path: path}
	err := retryInterrupted("open", path, func() (err error) {
		f.fd, err = unix.Open(path, flags|unix.O_CLOEXEC, uint32(perm))
		return err
	})
	return f, err
}

func open(path string) (File, error) {
	return openWith(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
}

// Create creates a file for reading and writing. It fails if path exists, so it never writes through a
// symlink.
func Create(path string, perm fs.FileMode) (File, error) {
	return openWith(path, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL, perm)
}

// Borrow returns a File that shares f's descriptor. The caller must keep f open while using the result,
// and must not close the result.
func Borrow(f *os.File) File {
	file := File{fd: -1, path: f.Name()}
	// Fd would switch a shared descriptor to blocking mode.
	if raw, err := f.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { file.fd = int(fd) })
	}
	return file
}

// ReadAt implements io.ReaderAt.
func (f File) ReadAt(p []byte, offset int64) (int, error) {
	return f.transfer("read", unix.Pread, p, offset, io.EOF)
}

// WriteAt implements io.WriterAt.
func (f File) WriteAt(p []byte, offset int64) (int, error) {
	return f.transfer("write", unix.Pwrite, p, offset, io.ErrShortWrite)
}

// transfer repeats call, which is pread or pwrite, until all of p is done. It returns errIfZero if a
// call moves no bytes.
func (f File) transfer(op string, call func(int, []byte, int64) (int, error), p []byte, offset int64, errIfZero error) (int, error) {
	done := 0
	for done < len(p) {
		var n int
		err := retryInterrupted(op, f.path, func() (err error) {
			n, err = call(f.fd, p[done:], offset+int64(done))
			return err
		})
		if err != nil {
			return done, err
		}
		if n == 0 {
			return done, errIfZero
		}
		done += n
	}
	return done, nil
}

// Stat returns the state of the open file.
func (f File) Stat() (Info, error) {
	var st unix.Stat_t
	err := retryInterrupted("stat", f.path, func() error { return unix.Fstat(f.fd, &st) })
	return infoOf(&st), err
}

// Chmod sets the permission bits.
func (f File) Chmod(perm fs.FileMode) error {
	return retryInterrupted("chmod", f.path, func() error { return unix.Fchmod(f.fd, uint32(perm)) })
}

// Truncate sets the size.
func (f File) Truncate(size int64) error {
	return retryInterrupted("truncate", f.path, func() error { return unix.Ftruncate(f.fd, size) })
}

// Close releases the descriptor.
func (f File) Close() error {
	if err := unix.Close(f.fd); err != nil {
		return &fs.PathError{Op: "close", Path: f.path, Err: err}
	}
	return nil
}

// Stat returns the state of the file at path, following symlinks.
func Stat(path string) (Info, error) { return statAt(unix.AT_FDCWD, path, 0) }

// Lstat is like Stat, but doesn't follow a symlink at the end of path.
func Lstat(path string) (Info, error) { return statAt(unix.AT_FDCWD, path, unix.AT_SYMLINK_NOFOLLOW) }

func statAt(dir int, name string, flags int) (Info, error) {
	var st unix.Stat_t
	err := retryInterrupted("stat", name, func() error { return unix.Fstatat(dir, name, &st, flags) })
	return infoOf(&st), err
}

//nolint:unconvert // the fields' types differ between systems
func infoOf(st *unix.Stat_t) Info {
	mode := ModeOf(uint32(st.Mode))
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFREG:
	case unix.S_IFDIR:
		mode |= fs.ModeDir
	case unix.S_IFLNK:
		mode |= fs.ModeSymlink
	case unix.S_IFIFO:
		mode |= fs.ModeNamedPipe
	case unix.S_IFSOCK:
		mode |= fs.ModeSocket
	default:
		mode |= fs.ModeDevice
	}
	return Info{
		Stamp: Stamp{ID: ID{Dev: uint64(st.Dev), Ino: uint64(st.Ino)}, Size: st.Size, Mtime: st.Mtim.Nano(), Ctime: st.Ctim.Nano()},
		Mode:  mode, Kind: KindOf(mode), Links: uint32(st.Nlink), UID: st.Uid, GID: st.Gid,
	}
}

// directory is an open directory. Files in it are examined relative to its descriptor, which saves
// resolving its path for each of them.
type directory struct{ File }

func openDir(path string) (directory, error) {
	f, err := openWith(path, unix.O_RDONLY|unix.O_DIRECTORY, 0)
	return directory{f}, err
}

// names appends the directory's names to names, unsorted. buf is scratch space.
func (d directory) names(buf []byte, names []string) ([]string, error) {
	for {
		var n int
		err := retryInterrupted("list", d.path, func() (err error) {
			n, err = unix.ReadDirent(d.fd, buf)
			return err
		})
		if err != nil || n == 0 {
			return names, err
		}
		_, _, names = unix.ParseDirent(buf[:n], -1, names)
	}
}

func (d directory) lstat(name string) (Info, error) {
	return statAt(d.fd, name, unix.AT_SYMLINK_NOFOLLOW)
}

// Touch sets the access and modification times of path to the filesystem's current time. It doesn't
// follow a symlink.
func Touch(path string) error { return setTimes(path, nil) }

// SetTime sets the access and modification times of path, in Unix nanoseconds. It doesn't follow a
// symlink.
func SetTime(path string, mtime int64) error {
	return setTimes(path, []unix.Timespec{unix.NsecToTimespec(mtime), unix.NsecToTimespec(mtime)})
}

func setTimes(path string, times []unix.Timespec) error {
	return retryInterrupted("touch", path, func() error {
		return unix.UtimesNanoAt(unix.AT_FDCWD, path, times, unix.AT_SYMLINK_NOFOLLOW)
	})
}

// Allows reports whether this user has the permissions on path, given as access(2) takes them.
func Allows(path string, permissions uint32) bool { return unix.Access(path, permissions) == nil }

// FreeSpace returns the bytes that this user can still write to path's filesystem.
func FreeSpace(path string) (int64, error) {
	var st unix.Statfs_t
	err := retryInterrupted("statfs", path, func() error { return unix.Statfs(path, &st) })
	return int64(st.Bavail) * int64(st.Bsize), err //nolint:unconvert // as in infoOf
}

// Mine reports whether this user owns the file at path, following symlinks.
func Mine(path string) (bool, error) {
	var st unix.Stat_t
	err := retryInterrupted("stat", path, func() error { return unix.Stat(path, &st) })
	return int(st.Uid) == os.Geteuid(), err
}
