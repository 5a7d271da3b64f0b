package remote

import "syscall"

// newProcessGroup puts the helper in its own process group, so that Ctrl-C doesn't kill it before
// the lease is released. The helper still exits with cachier, because its stdin closes.
func newProcessGroup() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}
