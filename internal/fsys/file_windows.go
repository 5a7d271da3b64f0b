package fsys

import (
	"errors"
	"io/fs"
	"os"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

// File is an open file.
type File struct{ *os.File }

func open(path string) (File, error) {
	f, err := os.Open(path)
	return File{f}, err
}

// Create creates a file for reading and writing. It fails if path exists, so it never writes through a
// symlink.
func Create(path string, perm fs.FileMode) (File, error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, perm)
	return File{f}, err
}

// Borrow returns a File that shares f's handle. The caller must keep f open while using the result, and
// must not close the result.
func Borrow(f *os.File) File { return File{f} }

// Stat returns the state of the open file.
func (f File) Stat() (Info, error) {
	st, err := f.File.Stat()
	if err != nil {
		return Info{}, err
	}
	return infoOf(windows.Handle(f.Fd()), f.Name(), st)
}

// Stat returns the state of the file at path, following symlinks.
func Stat(path string) (Info, error) { return statPath(path, os.Stat, 0) }

// Lstat is like Stat, but doesn't follow a symlink at the end of path.
func Lstat(path string) (Info, error) {
	return statPath(path, os.Lstat, windows.FILE_FLAG_OPEN_REPARSE_POINT)
}

func statPath(path string, stat func(string) (fs.FileInfo, error), flags uint32) (Info, error) {
	st, err := stat(path)
	if err != nil {
		return Info{}, err
	}
	name, err := windows.UTF16PtrFromString(path)
	if err != nil {
		return Info{}, err
	}
	const share = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE
	h, err := windows.CreateFile(name, windows.FILE_READ_ATTRIBUTES, share, nil, windows.OPEN_EXISTING, flags|windows.FILE_FLAG_BACKUP_SEMANTICS, 0)
	if err != nil {
		return Info{}, &fs.PathError{Op: "stat", Path: path, Err: err}
	}
	defer windows.CloseHandle(h) //nolint:errcheck // nothing was written
	return infoOf(h, path, st)
}

// basicInfo is FILE_BASIC_INFO, the only source of a file's change time.
type basicInfo struct {
	created, accessed, written, changed windows.Filetime
	attributes, _                       uint32
}

func infoOf(h windows.Handle, path string, st fs.FileInfo) (Info, error) {
	info := Info{Mode: st.Mode(), Stamp: Stamp{Size: st.Size(), Mtime: st.ModTime().UnixNano()}}
	if info.Mode&fs.ModeIrregular != 0 {
		// A junction is a link for our purposes.
		if _, err := os.Readlink(path); err == nil {
			info.Mode = info.Mode.Perm() | fs.ModeSymlink
		}
	}
	info.Kind = KindOf(info.Mode)
	if info.Mode.IsDir() { // a cloud drive's directory has ModeIrregular set as well
		info.Kind = KindDir
	}
	if info.Mode&(fs.ModeDevice|fs.ModeNamedPipe) != 0 {
		return info, nil
	}
	var id windows.ByHandleFileInformation
	var basic basicInfo
	err := windows.GetFileInformationByHandle(h, &id)
	if err == nil {
		err = windows.GetFileInformationByHandleEx(h, windows.FileBasicInfo, (*byte)(unsafe.Pointer(&basic)), uint32(unsafe.Sizeof(basic)))
	}
	if err != nil {
		return Info{}, &fs.PathError{Op: "stat", Path: path, Err: err}
	}
	info.ID = ID{Dev: uint64(id.VolumeSerialNumber), Ino: uint64(id.FileIndexHigh)<<32 | uint64(id.FileIndexLow)}
	info.Ctime, info.Links = basic.changed.Nanoseconds(), id.NumberOfLinks
	// Windows has no groups, so every file reports the group that a new file would get.
	info.GID = uint32(os.Getegid())
	return info, nil
}

type directory struct{ File }

func openDir(path string) (directory, error) {
	f, err := open(path)
	return directory{f}, err
}

func (d directory) names([]byte, []string) ([]string, error) { return d.Readdirnames(-1) }

func (d directory) lstat(name string) (Info, error) { return Lstat(Join(d.Name(), name)) }

// Touch gives path the current time.
func Touch(path string) error { return SetTime(path, time.Now().UnixNano()) }

// SetTime sets the access and modification times of path, in Unix nanoseconds. It does nothing to a
// symlink, because os.Chtimes would change the link's target.
func SetTime(path string, mtime int64) error {
	if info, err := Lstat(path); err != nil || info.IsLink() {
		return err
	}
	return os.Chtimes(path, time.Unix(0, mtime), time.Unix(0, mtime))
}

// Allows always reports true. Windows has no access(2), so the caller finds out by trying.
func Allows(string, uint32) bool { return true }

func renameNew(from, to string) error {
	source, errFrom := windows.UTF16PtrFromString(from)
	target, errTo := windows.UTF16PtrFromString(to)
	if err := errors.Join(errFrom, errTo); err != nil {
		return err
	}
	return windows.MoveFileEx(source, target, 0)
}

// FreeSpace returns the bytes that this user can still write to path's filesystem.
func FreeSpace(path string) (int64, error) {
	name, err := windows.UTF16PtrFromString(path)
	if err != nil {
		return 0, err
	}
	var free uint64
	err = windows.GetDiskFreeSpaceEx(name, &free, nil, nil)
	return int64(free), err
}

// Mine reports whether the file at path is owned by this user, or by a group that this process is a
// member of.
func Mine(path string) (bool, error) {
	descriptor, err := windows.GetNamedSecurityInfo(path, windows.SE_FILE_OBJECT, windows.OWNER_SECURITY_INFORMATION)
	if err != nil {
		return false, &fs.PathError{Op: "stat", Path: path, Err: err}
	}
	owner, _, err := descriptor.Owner()
	if err != nil || owner == nil {
		return err == nil, err
	}
	if user, err := windows.GetCurrentProcessToken().GetTokenUser(); err == nil && user.User.Sid.Equals(owner) {
		return true, nil
	}
	return windows.Token(0).IsMember(owner)
}

// Clone reports false: files are copied on this system.
func Clone(File, string, fs.FileMode) (File, bool) { return File{}, false }

// WidenPipe does nothing: this system sizes its pipes itself.
func WidenPipe(*os.File, int) {}

// HasAttributes reports whether path has attributes or access rules that a new file beside it would lack.
func HasAttributes(path string) bool {
	name, err := windows.UTF16PtrFromString(path)
	if err != nil {
		return false
	}
	if set, err := windows.GetFileAttributes(name); err == nil && set&(windows.FILE_ATTRIBUTE_HIDDEN|windows.FILE_ATTRIBUTE_SYSTEM) != 0 {
		return true
	}
	descriptor, err := windows.GetNamedSecurityInfo(path, windows.SE_FILE_OBJECT, windows.DACL_SECURITY_INFORMATION)
	return err == nil && descriptor != nil && hasOwnRules(descriptor.String())
}

// hasOwnRules reports whether an access control list, written in SDDL, blocks inheritance from its
// directory or has rules besides those that it inherits.
func hasOwnRules(list string) bool {
	inherited := strings.Count(list, "ID;")
	return strings.Contains(list, "D:P") || inherited > 0 && inherited < strings.Count(list, "(")
}

// HeldFiles returns nil. It is implemented only for Linux.
func HeldFiles() map[ID]bool { return nil }
