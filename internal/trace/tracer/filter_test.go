//go:build linux && (amd64 || arm64)

package tracer

import (
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func TestFilterStopsAtTheTableAndTheUnknown(t *testing.T) {
	program := filter(unix.SECCOMP_RET_TRACE)
	stops := func(arch, number uint32, args ...uint64) bool {
		info := callInfo{arch: arch, number: uint64(number)}
		copy(info.args[:], args)
		return evaluate(program, info) == unix.SECCOMP_RET_TRACE
	}
	for number := range uint32(1000) {
		listed := slices.DeleteFunc(calls(), func(c call) bool { return c.number != number })
		unknown := number > lastKnownCall || number > lastOwnCall && number < firstSharedCall
		if len(listed) > 1 {
			t.Errorf("call %d is in the table twice", number)
		}
		if want := unknown || len(listed) == 1; (len(listed) == 0 || listed[0].only == nil) && stops(auditArch, number) != want {
			t.Errorf("call %d: want a stop: %v", number, want)
		}
	}
	for name, ok := range map[string]bool{
		"another architecture":   stops(unix.AUDIT_ARCH_I386, unix.SYS_READ),
		"x32":                    stops(auditArch, 0x40000000),
		"send":                   stops(auditArch, unix.SYS_SENDTO), // It may go to a netlink socket.
		"a TCP socket":           !stops(auditArch, unix.SYS_SOCKET, unix.AF_INET),
		"sendto, a low address":  stops(auditArch, unix.SYS_SENDTO, 0, 0, 0, 0, 1),
		"sendto, a high address": stops(auditArch, unix.SYS_SENDTO, 0, 0, 0, 0, 1<<32),
		"SIGURG":                 !stops(auditArch, unix.SYS_TGKILL, 1, 1, uint64(unix.SIGURG)),
		"SIGTERM":                stops(auditArch, unix.SYS_TGKILL, 1, 1, uint64(unix.SIGTERM)),
		"clone":                  !stops(auditArch, unix.SYS_CLONE, unix.CLONE_VM),
		"an untraced clone":      stops(auditArch, unix.SYS_CLONE, unix.CLONE_VM|unix.CLONE_UNTRACED),
	} {
		if !ok {
			t.Error(name)
		}
	}
}
