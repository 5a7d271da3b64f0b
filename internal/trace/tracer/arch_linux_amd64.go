package tracer

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/trace/record"
)

const (
	auditArch       = unix.AUDIT_ARCH_X86_64
	foreignCallBit  = 0x40000000 // x32
	lastOwnCall     = unix.SYS_UPROBE
	sysFstatat      = unix.SYS_NEWFSTATAT
	callInstruction = "\x0f\x05"
)

// olderCalls returns the calls that newer architectures lack. Most are the forms that take no directory descriptor.
func olderCalls() []call {
	probe, examine := look((*record.Recorder).Probe), look((*record.Recorder).Examine)
	create, remove := (*record.Recorder).Create, (*record.Recorder).Remove
	return []call{
		on(unix.SYS_OPEN, open(cwd, 0, 1, 2)),
		on(unix.SYS_CREAT, func(s *stop) exit {
			return s.open(named(0), unix.O_CREAT|unix.O_WRONLY|unix.O_TRUNC, s.args[1])
		}),
		on(unix.SYS_GETDENTS, list),
		on(unix.SYS_STAT, named(0).does(examine)),
		on(unix.SYS_LSTAT, named(0).itself().does(examine)),
		on(unix.SYS_ACCESS, access(named(0), 1)),
		on(unix.SYS_READLINK, named(0).itself().does(probe)),
		on(unix.SYS_MKDIR, named(0).does(create)),
		on(unix.SYS_MKNOD, named(0).does(create)),
		on(unix.SYS_SYMLINK, named(1).does(create)),
		on(unix.SYS_UNLINK, named(0).does(remove)),
		on(unix.SYS_RMDIR, named(0).does(remove)),
		on(unix.SYS_LINK, link(named(0), named(1), none)),
		on(unix.SYS_RENAME, rename(named(0), named(1), none)),
		on(unix.SYS_CHMOD, named(0).does(alter(record.Mode))),
		on(unix.SYS_CHOWN, named(0).does(alter(record.Owner))),
		on(unix.SYS_LCHOWN, named(0).itself().does(alter(record.Owner))),
		on(unix.SYS_UTIME, setTimes(named(0), 1)),
		on(unix.SYS_UTIMES, setTimes(named(0), 1)),
		on(unix.SYS_FUTIMESAT, setTimes(at(0, 1), 2)),
		on(unix.SYS_SIGNALFD, takeSignals(1)),
		on(unix.SYS_USELIB, unaccountable("loaded a library with uselib")),
	}
}

const noCall = ^uint64(0)

func (r *registers) firstArgument() *uint64 { return &r.Rdi }

func (r *registers) prepareCall(gate, number uint64, args [6]uint64) {
	r.Rip, r.Rax, r.Orig_rax = gate, number, noCall
	r.Rdi, r.Rsi, r.Rdx, r.R10, r.R8, r.R9 = args[0], args[1], args[2], args[3], args[4], args[5]
}

// postpone cancels the call that a thread is entering, and winds the thread back so that it makes the call again.
func postpone(id int) error {
	r, err := getRegisters(id)
	if err != nil {
		return err
	}
	r.Rip -= uint64(len(callInstruction))
	r.Rax, r.Orig_rax = r.Orig_rax, noCall
	return r.set(id)
}

// fail skips the call that a thread is entering, and has it return errno.
func fail(id int, errno unix.Errno) error {
	r, err := getRegisters(id)
	if err != nil {
		return err
	}
	r.Rax, r.Orig_rax = -uint64(errno), noCall
	return r.set(id)
}

// looks returns the read-only calls that a listener may receive. Their handlers need neither ptrace nor the call's
// result.
func looks() []call {
	return append(each(nil, unix.SYS_READLINK, unix.SYS_NEWFSTATAT, unix.SYS_STAT, unix.SYS_LSTAT, unix.SYS_ACCESS),
		call{number: unix.SYS_OPENAT, only: argLacks(2, unix.O_ACCMODE|unix.O_CREAT|unix.O_TRUNC)})
}

// restartLook is called when a signal is about to be delivered to t. If the signal interrupted t's wait for the
// listener, restartLook has the kernel restart the call, because no program expects EINTR from stat.
func (w *session) restartLook(t *thread) {
	const errRestartSys, errRestartNoIntr = 512, 513 // the kernel's own: restart if the handler asks for that, and always
	r, err := getRegisters(t.id)
	if err != nil || -r.Rax != errRestartSys || !slices.ContainsFunc(looks(), func(c call) bool { return uint64(c.number) == r.Orig_rax }) {
		return
	}
	if r.Orig_rax == unix.SYS_OPENAT && w.stopOf(t, r.Rip, [6]uint64{r.Rdi, r.Rsi}).opensSpecialFile() {
		return // Such an open may block, and a program uses a signal to give up on it.
	}
	r.Rax = 1<<64 - errRestartNoIntr
	_ = r.set(t.id)
}

// opensSpecialFile reports whether an openat is of a FIFO or a device.
func (s *stop) opensSpecialFile() bool {
	p, ok := at(0, 1).in(s)
	info, err := fsys.Stat(fsys.From(p.Dir, p.Name))
	return ok && err == nil && info.Kind == fsys.KindSpecial
}
