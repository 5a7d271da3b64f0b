//go:build !linux

package fsys

func stampsNames(File) bool { return false }

func allocateLike(File, File, int64) bool { return false }

func punch(File, int64, int64) {}
