// Package rig holds what the programs under scripts share: a cachier that
// knows nothing of its user, and a way to give up that still cleans up.
package rig

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
)

type failure struct{ error }

// Check gives up if err is not nil. Call it only below Try.
func Check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

// Must returns v, or gives up as Check does.
func Must[T any](v T, err error) T {
	Check(err)
	return v
}

// Failf gives up as Check does.
func Failf(format string, args ...any) { Check(fmt.Errorf(format, args...)) }

// Try runs f and returns the error with which it gave up, if it did.
func Try(f func()) (err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case failure:
			err = r.error
		default:
			panic(r)
		}
	}()
	f()
	return nil
}

// Environ is a whole environment in which the programs in bin come first,
// and no one's settings apply.
func Environ(bin, home string) []string {
	return []string{
		"PATH=" + bin + string(os.PathListSeparator) + os.Getenv("PATH"),
		"HOME=" + home,
		"LC_ALL=C",
		"GIT_CONFIG_NOSYSTEM=1",
		"AWS_EC2_METADATA_DISABLED=true",
	}
}

// Write makes a file and its directories.
func Write(path, content string) {
	Check(os.MkdirAll(filepath.Dir(path), 0o755))
	Check(os.WriteFile(path, []byte(content), 0o644))
}

// Lines counts the lines of a file; one that is absent has none.
func Lines(path string) int {
	data, err := os.ReadFile(path)
	if !os.IsNotExist(err) {
		Check(err)
	}
	return bytes.Count(data, []byte("\n"))
}
