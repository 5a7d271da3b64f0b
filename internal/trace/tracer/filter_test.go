//go:build linux && (amd64 || arm64)

package tracer

import (
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

// evaluate runs a filter as the kernel would, for calls that no test can make.
func evaluate(program []instruction, arch, number uint32, args ...uint64) uint32 {
	data := order.AppendUint32(order.AppendUint32(nil, number), arch)
	data = append(data, make([]byte, 8)...)
	for _, arg := range append(args, make([]uint64, 6)...) {
		data = order.AppendUint64(data, arg)
	}
	var value uint32
	for at := 0; ; at++ {
		i := program[at]
		holds := map[uint16]bool{
			unix.BPF_JEQ: value == i.K, unix.BPF_JGT: value > i.K, unix.BPF_JGE: value >= i.K, unix.BPF_JSET: value&i.K != 0,
		}
		switch class := i.Code & 7; {
		case class == unix.BPF_RET:
			return i.K
		case class == unix.BPF_LD:
			value = order.Uint32(data[i.K:])
		case holds[i.Code&^7]:
			at += int(i.Jt)
		default:
			at += int(i.Jf)
		}
	}
}

func TestFilterStopsAtTheTableAndTheUnknown(t *testing.T) {
	program := filter(unix.SECCOMP_RET_TRACE)
	stops := func(arch, number uint32, args ...uint64) bool {
		return evaluate(program, arch, number, args...) == unix.SECCOMP_RET_TRACE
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
		"send":                   !stops(auditArch, unix.SYS_SENDTO),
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
