package fsys

import (
	"errors"
	"io/fs"
	"os"
	"sync"
	"syscall"
	"time"
)

// Kind is what a path names.
type Kind uint8

// The kinds. Their values are stored.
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

// Phrase is String, fit to follow "is".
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

// ID tells a file from every other that exists.
type ID struct{ Dev, Ino uint64 }

// Stamp changes whenever a settled file does. Times are in Unix nanoseconds.
type Stamp struct {
	ID
	Size, Mtime, Ctime int64
}

// Tick is the longest step of the kernel's file clock, at 100 Hz.
const Tick = 10 * time.Millisecond

// AwaitTick returns once the file clock has moved on from a ctime.
func AwaitTick(ctime int64) {
	if wait := time.Until(time.Unix(0, ctime).Add(Tick)); wait > 0 {
		time.Sleep(min(wait, Tick))
	}
}

// PassTick moves the file clock on, so that whatever is written next is newer than all that was
// written so far. It does so by touching path. Linux since 6.13 needs no more than that; elsewhere
// it waits for up to patience.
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

// Settled reports whether every change after now will show in the stamp. Two
// changes within one step of the filesystem's clock leave the same times.
func (s Stamp) Settled(now time.Time) bool {
	changed, step := s.Ctime, 2*Tick
	if changed <= 0 { // nobody can set ctime, so it alone decides, where the filesystem keeps one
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
	Target          string // of a link; only Look and walks read it
	Mode            fs.FileMode
	Links, UID, GID uint32 // Windows has no owners or groups of this kind
	Kind            Kind
}

// Look is Lstat with a link's text. To it, a path that is absent or out of reach is no error.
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

// Same reports whether a later look found the same thing. What is in a directory doesn't count.
func (i Info) Same(later Info) bool {
	if i.Kind == KindFile || i.Kind == KindSymlink {
		return i.Kind == later.Kind && i.Stamp == later.Stamp && i.Target == later.Target
	}
	return i.Kind == later.Kind && i.ID == later.ID
}

var euid = sync.OnceValue(os.Geteuid)

// Ours reports whether this user owns the file.
func (i Info) Ours() bool { return i.Kind != KindAbsent && int(i.UID) == euid() }

// OwnLinks returns the number of the file's hard links, or zero if it is another user's.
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
