package fsys

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// WriteAtomic replaces the file at path so that readers see either the old file or the whole new one.
// It creates the file temp, calls write to fill it, and renames it to path. After an error, path is
// unchanged and the new file is removed.
//
// If temp is empty, a random name beside path is used. The umask applies to perm. WriteAtomic doesn't
// sync the file; write may do so. A symlink at path is itself replaced: to replace its target, pass
// path through FollowLinks.
func WriteAtomic(path, temp string, perm fs.FileMode, write func(*os.File) error) error {
	return WriteAtomicIn(osVolume{perm}, path, temp, write)
}

// Volume is the file operations that WriteAtomicIn needs. Create must fail if the name exists.
type Volume interface {
	Create(name string) (*os.File, error)
	Rename(from, to string) error
	Remove(name string) error
}

// WriteAtomicIn is like WriteAtomic, but creates, renames and removes files through v.
func WriteAtomicIn(v Volume, path, temp string, write func(*os.File) error) error {
	if temp == "" {
		dir, _ := filepath.Split(path) // not cleaned: ".." may follow a link
		temp = dir + TempPrefix + rand.Text()
	}
	f, err := v.Create(temp)
	if err != nil {
		return err
	}
	err = errors.Join(write(f), f.Close())
	if err == nil {
		err = Patiently(func() error { return v.Rename(temp, path) })
	}
	if err != nil {
		_ = v.Remove(temp)
	}
	return err
}

// osVolume is the Volume that calls package os directly.
type osVolume struct{ perm fs.FileMode }

func (v osVolume) Create(name string) (*os.File, error) {
	return os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, v.perm)
}
func (osVolume) Rename(from, to string) error { return os.Rename(from, to) }
func (osVolume) Remove(name string) error     { return os.Remove(name) }

// FollowLinks follows path for as long as it names a symlink, and returns the last target, which need
// not exist. It gives up after 40 links.
func FollowLinks(path string) string {
	const maxLinks = 40
	for range maxLinks {
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if dir, err := filepath.EvalSymlinks(filepath.Dir(path)); err == nil && !filepath.IsAbs(target) {
			target = filepath.Join(dir, target)
		}
		path = target
	}
	return path
}
