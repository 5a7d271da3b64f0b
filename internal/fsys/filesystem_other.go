//go:build !linux

package fsys

func stampTracksNames(File) bool { return false }

func preallocate(File, File, int64) bool { return false }

func punchHole(File, int64, int64) {}
