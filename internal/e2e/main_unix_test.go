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

var programs = []string{".", "./cmd/cachier-remote", "./scripts/contain"}

func installTools() error { return os.CopyFS(binDir, os.DirFS("testdata/bin")) }

func (machine) systemEnv() []string { return nil }

func underWine() bool { return false }

// resetProcess gives every test the same umask, and none of the descriptors that we inherited, which a trace would count.
func resetProcess() {
	syscall.Umask(0o022)
	for fd := 3; fd < 256; fd++ {
		syscall.CloseOnExec(fd)
	}
}

// awaitForks waits out other tests' forks. Until it execs, a child holds the
// files that we had open for writing, and executing one fails with ETXTBSY.
func awaitForks() {
	syscall.ForkLock.Lock()
	defer syscall.ForkLock.Unlock()
}
