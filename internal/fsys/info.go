package fsys

import (
	"errors"
	"io/fs"
	"os"
	"sync"
	"syscall"
	"time"
)

// Kind is the type of the file at a path, or the reason why no file is found there.
type Kind uint8

// The kinds. Their numbers are part of stored formats, and must not change.
const (
	KindAbsent Kind = iota
	KindFile
	KindDir
	KindSymlink
	KindSpecial // a device, FIFO or socket
	KindDenied  // inside a directory that may not be searched
)

func (k Kind) String() string {
	return [...]string{"absent", "file", "directory", "symlink", "special file", "inaccessible"}[k]
}

// Phrase returns the kind's name as it would follow "is" in a sentence: "a file", but "absent".
func (k Kind) Phrase() string {
	if k == KindAbsent || k == KindDenied {
		return k.String()
	}
	return "a " + k.String()
}

// KindOf returns the kind of a file that exists.
func KindOf(mode fs.FileMode) Kind {
	switch mode.Type() {
	case 0:
		return KindFile
	case fs.ModeDir:
		return KindDir
	case fs.ModeSymlink:
		return KindSymlink
	}
	return KindSpecial
}

// ID is a file's device and inode numbers, which no other existing file shares.
type ID struct{ Dev, Ino uint64 }

// Stamp is the metadata that shows whether a file has changed. If a stamp was Settled when it was
// taken, any later change to the file gives a different stamp. Times are in Unix nanoseconds.
type Stamp struct {
	ID
	Size, Mtime, Ctime int64
}

// Tick is the longest interval between updates of the clock from which the kernel takes file times. It
// is that of a kernel that runs at 100 Hz.
const Tick = 10 * time.Millisecond

// AwaitTick sleeps until one Tick after ctime, so that a file changed from then on gets a later time.
// It never sleeps for longer than a Tick.
func AwaitTick(ctime int64) {
	if wait := time.Until(time.Unix(0, ctime).Add(Tick)); wait > 0 {
		time.Sleep(min(wait, Tick))
	}
}

// PassTick waits until the filesystem's clock advances, so that files written afterwards are newer than
// all files written before. It touches path repeatedly until path's time changes, and gives up after
// patience or on an error. On Linux 6.13 and later the second touch already gets a new time.
func PassTick(path string, patience time.Duration) {
	touch := func() (mtime int64, ok bool) {
		touched := Touch(path)
		info, err := Stat(path)
		return info.Mtime, touched == nil && err == nil
	}
	was, ok := touch()
	for until := time.Now().Add(patience); ok; time.Sleep(Tick / 20) {
		now, ok := touch()
		if !ok || now > was || time.Now().After(until) {
			return
		}
	}
}

// Settled reports whether the file's last change is old enough that any change after now will give a
// different stamp. A more recent stamp can't be trusted, because two changes within one tick of the
// filesystem's clock leave the same times.
func (s Stamp) Settled(now time.Time) bool {
	// Programs can set mtime but not ctime, so ctime decides.
	changed, step := s.Ctime, 2*Tick
	if changed <= 0 { // the filesystem keeps no ctime
		changed = s.Mtime
	}
	if changed%int64(time.Second) == 0 {
		step += 2 * time.Second // the filesystem counts in seconds, or in pairs of them
	}
	return now.Sub(time.Unix(0, changed)) >= step
}

// Info is the state of a path. The zero value is that of an absent one.
type Info struct {
	Stamp
	Target          string // a symlink's target; only Look, Walk and Scan fill it in
	Mode            fs.FileMode
	Links, UID, GID uint32 // Windows has no owners or groups of this kind
	Kind            Kind
}

// Look is like Lstat, but also reads a symlink's target. A path that doesn't exist gives KindAbsent,
// and a path in a directory that may not be searched gives KindDenied. Neither is an error.
func Look(path string) (Info, error) {
	info, err := Lstat(path)
	if err == nil && info.IsLink() {
		info.Target, err = os.Readlink(path)
	}
	switch {
	case err == nil:
		return info, nil
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENOTDIR):
		return Info{}, nil
	case errors.Is(err, syscall.EACCES):
		return Info{Kind: KindDenied}, nil
	}
	return Info{}, err
}

// IsLink reports whether the file is a symbolic link.
func (i Info) IsLink() bool { return i.Mode&fs.ModeSymlink != 0 }

// Same reports whether later, a later state of the same path, shows no change. Files and symlinks are
// compared by stamp and target. Other kinds are compared by ID alone, so a directory whose contents
// changed is still the same.
func (i Info) Same(later Info) bool {
	if i.Kind == KindFile || i.Kind == KindSymlink {
		return i.Kind == later.Kind && i.Stamp == later.Stamp && i.Target == later.Target
	}
	return i.Kind == later.Kind && i.ID == later.ID
}

var euid = sync.OnceValue(os.Geteuid)

// Ours reports whether this user owns the file.
func (i Info) Ours() bool { return i.Kind != KindAbsent && int(i.UID) == euid() }

// OwnLinks returns the number of the file's hard links, or zero if this user doesn't own the file.
func (i Info) OwnLinks() uint64 {
	if !i.Ours() {
		return 0
	}
	return uint64(i.Links)
}

// Bits returns the mode as chmod(2) takes it.
func (i Info) Bits() uint32 {
	bits := uint32(i.Mode.Perm())
	for n, flag := range highBits {
		if i.Mode&flag != 0 {
			bits |= 0o1000 << n
		}
	}
	return bits
}

// ModeOf is the reverse of Info.Bits.
func ModeOf(bits uint32) fs.FileMode {
	mode := fs.FileMode(bits).Perm()
	for n, flag := range highBits {
		if bits&(0o1000<<n) != 0 {
			mode |= flag
		}
	}
	return mode
}

var highBits = [...]fs.FileMode{fs.ModeSticky, fs.ModeSetgid, fs.ModeSetuid}
