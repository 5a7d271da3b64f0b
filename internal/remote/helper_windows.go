package remote

import "syscall"

// ownGroup keeps Ctrl-C from the helper, which must outlive it to release the
// lease. It ends when its stdin does, so it never outlives us.
func ownGroup() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}
