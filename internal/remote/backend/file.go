package backend

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/gofrs/flock"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

// fileStore keeps each value as a file below a shared directory. Other users can write there, so
// every path goes through an os.Root, which no link can lead out of.
//
// Only a write creates the directory. Until then every value is absent and listing is an error, so
// that a mistyped path doesn't look like an empty cache.
type fileStore struct {
	dir string

	opening  sync.Mutex
	*os.Root // nil until the directory exists
	// perm is the shared directory's mode. New files and directories take their modes from it,
	// whatever the umask, so that a group that may write the directory may write all below it.
	perm  fs.FileMode
	meter *meter
}

const (
	// A temporary file older than maxTempAge was left by a killed writer, since writing a value
	// takes far less time.
	maxTempAge = time.Hour
	lockName   = ".cachier-lock"
)

func openFile(address string, m *meter) (backend, error) {
	u, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	if u.Host != "" && u.Host != "localhost" || u.Path == "" {
		return nil, errors.New("a file URL needs an absolute path, as in file:///mnt/cache")
	}
	if u.RawQuery != "" {
		return nil, errors.New("a file URL takes no parameter but prefix")
	}
	if strings.Contains(address, "#") {
		return nil, errors.New("a file URL takes no fragment; write # in a path as %23")
	}
	dir := u.Path
	if runtime.GOOS == "windows" && filepath.VolumeName(dir[1:]) != "" {
		dir = dir[1:]
	}
	s := &fileStore{dir: dir, meter: m}
	if err := s.openDir(false); err != nil {
		// Only the last directory is ever made: a missing parent is a typo or a missing mount.
		if _, parentErr := os.Stat(filepath.Dir(filepath.Clean(dir))); parentErr != nil || !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	return s, nil
}

// openDir opens s.Root unless it is open already. With create, it first creates the directory if
// necessary. Every request calls it before using the Root.
func (s *fileStore) openDir(create bool) error {
	s.opening.Lock()
	defer s.opening.Unlock()
	if s.Root != nil {
		return nil
	}
	if create {
		if err := os.Mkdir(s.dir, 0o777); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	root, err := os.OpenRoot(s.dir)
	if err != nil {
		return err
	}
	info, err := root.Stat(".")
	if err != nil {
		return errors.Join(err, root.Close())
	}
	s.Root, s.perm = root, info.Mode()&(fs.ModePerm|fs.ModeSetgid)
	return nil
}

func (s *fileStore) Close() error {
	s.opening.Lock()
	defer s.opening.Unlock()
	if s.Root == nil {
		return nil
	}
	return s.Root.Close()
}

// negativeIfAbsent returns errNegative if err says that a file is gone, and otherwise err.
func negativeIfAbsent(err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ESTALE) {
		return errNegative
	}
	return err
}

func (s *fileStore) get(_ context.Context, name string) ([]byte, error) {
	if err := s.openDir(false); err != nil {
		return nil, negativeIfAbsent(err)
	}
	if info, err := s.Lstat(name); err != nil {
		return nil, negativeIfAbsent(err)
	} else if !info.Mode().IsRegular() {
		return []byte{}, nil // cachier finds an empty value damaged, and replaces it
	}
	file, err := s.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0) // don't block if it has become a FIFO
	if err != nil {
		return nil, negativeIfAbsent(err)
	}
	defer file.Close()
	value, err := readValue(file)
	s.meter.moved.Add(int64(len(value)))
	return value, negativeIfAbsent(err)
}

func (s *fileStore) has(_ context.Context, name string) error {
	if err := s.openDir(false); err != nil {
		return negativeIfAbsent(err)
	}
	info, err := s.Lstat(name)
	if err == nil && !info.Mode().IsRegular() {
		return errNegative
	}
	return negativeIfAbsent(err)
}

func (s *fileStore) put(_ context.Context, name string, value []byte) error {
	if err := s.openDir(true); err != nil {
		return err
	}
	return fsys.WriteAtomicIn(s, name, "", func(f *os.File) error {
		n, err := f.Write(value)
		s.meter.moved.Add(int64(n))
		return err
	})
}

// Rename renames temp to name, and replaces whatever is there, even a directory.
func (s *fileStore) Rename(temp, name string) error {
	err := s.Root.Rename(temp, name)
	if err == nil {
		return nil
	}
	if info, statErr := s.Lstat(name); statErr != nil || !info.IsDir() {
		return err
	}
	if removeErr := s.RemoveAll(name); removeErr != nil {
		return err
	}
	return s.Root.Rename(temp, name)
}

// Create makes a new file, and its directory if need be.
func (s *fileStore) Create(name string) (*os.File, error) {
	const flags = os.O_WRONLY | os.O_CREATE | os.O_EXCL
	file, err := s.OpenFile(name, flags, 0o600)
	if errors.Is(err, fs.ErrNotExist) {
		if err := s.makeDirs(path.Dir(name)); err != nil {
			return nil, err
		}
		file, err = s.OpenFile(name, flags, 0o600)
	}
	if err == nil {
		_ = file.Chmod(s.perm & 0o666) // some mounts have no modes
	}
	return file, err
}

func (s *fileStore) makeDirs(dir string) error {
	made := ""
	for segment := range strings.SplitSeq(dir, "/") {
		made = path.Join(made, segment)
		if err := s.Mkdir(made, s.perm.Perm()); err == nil {
			_ = s.Chmod(made, s.perm)
		} else if !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	return nil
}

func (s *fileStore) delete(_ context.Context, name string) error {
	err := s.openDir(false)
	if err == nil {
		err = s.RemoveAll(name)
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// list also removes the old temporary files of killed writers. cachier can't remove them, because
// they are never listed.
func (s *fileStore) list(_ context.Context, dir string, yield func(string)) error {
	if err := s.openDir(false); err != nil {
		return err
	}
	file, err := s.Open(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	for {
		leaves, err := file.Readdirnames(1000)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		for _, leaf := range leaves {
			if !strings.HasPrefix(leaf, fsys.TempPrefix) {
				yield(leaf)
			} else if info, err := s.Lstat(dir + "/" + leaf); err == nil && time.Since(info.ModTime()) > maxTempAge {
				_ = s.Remove(dir + "/" + leaf)
			}
		}
	}
}

// swap holds a file lock while it compares and replaces the value. NFS and SMB pass the lock on to
// the server, so it excludes other machines too.
func (s *fileStore) swap(ctx context.Context, name string, old, value []byte) error {
	// A swap that expects an old value can't succeed in a new directory, so it creates none.
	err := s.openDir(len(old) == 0)
	if err != nil && len(old) > 0 {
		return negativeIfAbsent(err)
	} else if err != nil {
		return err
	}
	lockPath := path.Join(path.Dir(name), lockName)
	if file, err := s.Create(lockPath); err == nil {
		_ = file.Close()
	} else if !errors.Is(err, fs.ErrExist) {
		return err
	}
	if info, err := s.Lstat(lockPath); err != nil || !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file", lockPath)
	}
	// NFS grants an exclusive lock only on a file that is open for writing.
	lock := flock.New(filepath.Join(s.Name(), lockPath), flock.SetFlag(os.O_RDWR))
	defer lock.Close()
	err = lock.Lock()
	if errors.Is(err, syscall.ENOLCK) || errors.Is(err, errors.ErrUnsupported) {
		return unsupported("this mount has no file locks, and so no leases")
	} else if err != nil {
		return err
	}
	present, err := s.get(ctx, name)
	if err != nil && !errors.Is(err, errNegative) {
		return err
	}
	if !bytes.Equal(present, old) {
		return errNegative
	}
	return s.put(ctx, name, value)
}

func fileCause(err error) protocol.Cause {
	if !errors.As(err, new(*fs.PathError)) && !errors.As(err, new(*os.LinkError)) {
		return ""
	}
	switch {
	case errors.Is(err, fs.ErrPermission), errors.Is(err, syscall.EROFS), errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		return protocol.Refused
	case errors.Is(err, syscall.ESTALE), errors.Is(err, syscall.EAGAIN):
		return protocol.Busy
	}
	return ""
}
