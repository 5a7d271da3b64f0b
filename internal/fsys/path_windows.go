package fsys

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/windows"
)

// From returns the absolute form of path for a process whose working directory is dir. path may lack a
// drive, as \a does, or a root, as C:a does.
func From(dir, path string) string {
	volume := filepath.VolumeName(path)
	switch {
	case filepath.IsAbs(path):
		return path
	case volume == "" && path != "" && os.IsPathSeparator(path[0]):
		return filepath.VolumeName(dir) + path
	case volume == "" || strings.EqualFold(volume, filepath.VolumeName(dir)):
		return Join(dir, path[len(volume):])
	}
	abs, _ := filepath.Abs(path) // each drive has a working directory of its own, which dir doesn't give
	return abs
}

// AsStored returns a clean absolute path with each name spelled as its directory lists it: in the same
// letter case, and not as an 8.3 short name. Names that don't exist are unchanged, and symlinks are not
// resolved.
func AsStored(path string) string {
	parent, name := Parent(path), filepath.Base(path)
	if len(parent) >= len(path) {
		if volume := filepath.VolumeName(path); strings.HasSuffix(volume, ":") {
			return strings.ToUpper(volume) + path[len(volume):]
		}
		return path
	}
	var found windows.Win32finddata
	if wide, err := windows.UTF16PtrFromString(path); err == nil && !strings.ContainsAny(path, `*?<>"`) {
		if h, err := windows.FindFirstFile(wide, &found); err == nil {
			_ = windows.FindClose(h)
			name = windows.UTF16ToString(found.FileName[:])
		}
	}
	return Join(AsStored(parent), name)
}

// Patiently calls try, and retries for up to two seconds while the error suggests that another process
// has the file open. It returns the last error.
func Patiently(try func() error) error {
	const patience = 2 * time.Second
	for began, pause := time.Now(), time.Millisecond; ; pause = min(2*pause, patience/40) {
		err := try()
		busy := errors.Is(err, windows.ERROR_SHARING_VIOLATION) || errors.Is(err, windows.ERROR_ACCESS_DENIED)
		if !busy || time.Since(began) > patience {
			return err
		}
		time.Sleep(pause)
	}
}
