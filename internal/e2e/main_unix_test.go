//go:build unix

package e2e

import "syscall"

// setUmask makes the modes that tests expect the same for everyone.
func setUmask() { syscall.Umask(0o022) }

// awaitForks waits out other tests' forks. Until it execs, a child holds the
// files that we had open for writing, and executing one fails with ETXTBSY.
func awaitForks() {
	syscall.ForkLock.Lock()
	defer syscall.ForkLock.Unlock()
}
