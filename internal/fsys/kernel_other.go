//go:build !linux

package fsys

// MayBeOpen reports whether any process has the file open, or if that can't be told, as here.
func MayBeOpen(string) bool { return true }

// KeepsChangeTimes reports whether the filesystem of path is known to set the ctimes of its own files.
func KeepsChangeTimes(string) bool { return false }
