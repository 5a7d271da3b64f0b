//go:build unix

package e2e

import (
	"os"
	"syscall"
)

const (
	exe        = ""
	fileScheme = "file://"
)

var programs = []string{".", "./cmd/cachier-remote"}

func installTools() error { return os.CopyFS(binDir, os.DirFS("testdata/bin")) }

func (machine) systemEnv() []string { return nil }

func underWine() bool { return false }

// setUmask makes the modes that tests expect the same for everyone.
func setUmask() { syscall.Umask(0o022) }

// awaitForks waits out other tests' forks. Until it execs, a child holds the
// files that we had open for writing, and executing one fails with ETXTBSY.
func awaitForks() {
	syscall.ForkLock.Lock()
	defer syscall.ForkLock.Unlock()
}
