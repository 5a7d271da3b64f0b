package fsys

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// WriteAtomic lets write fill the new file temp, which takes the place of path
// only if all goes well. An empty temp picks a name beside path. The umask
// applies to perm. It doesn't sync, which write may do, and it replaces a link
// at path: see FollowLinks.
func WriteAtomic(path, temp string, perm fs.FileMode, write func(*os.File) error) error {
	return WriteAtomicIn(osVolume{perm}, path, temp, write)
}

// Volume is where WriteAtomicIn works. Create fails if the name is taken.
type Volume interface {
	Create(name string) (*os.File, error)
	Rename(from, to string) error
	Remove(name string) error
}

// WriteAtomicIn is WriteAtomic for a volume with rules of its own.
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

type osVolume struct{ perm fs.FileMode }

func (v osVolume) Create(name string) (*os.File, error) {
	return os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, v.perm)
}
func (osVolume) Rename(from, to string) error { return os.Rename(from, to) }
func (osVolume) Remove(name string) error     { return os.Remove(name) }

// FollowLinks returns what path finally names, even if that doesn't exist yet.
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
