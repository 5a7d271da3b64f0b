package fsys

import (
	"path/filepath"

	"golang.org/x/sys/windows"
)

// OnNetwork reports whether path is on a share, which several hosts may use.
func OnNetwork(path string) bool {
	root, err := windows.UTF16PtrFromString(filepath.VolumeName(path) + `\`)
	return err == nil && windows.GetDriveType(root) == windows.DRIVE_REMOTE
}
