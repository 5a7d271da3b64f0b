//go:build linux && (amd64 || arm64)

package tracer

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/trace/record"
)

// call is a system call at which the filter stops.
type call struct {
	number uint32
	enter  handler
	only   condition // limits the stops to some arguments; nil means that the call always stops
	vital  bool      // The handler runs even after the run has been refused.
}

// A handler runs before the kernel acts on a call. If it needs the call's result, it returns an exit function, which
// gets the errno. Otherwise it returns nil, which saves a second stop.
type (
	handler func(*stop) exit
	exit    = record.Done
)

// calls returns the table of the system calls that are traced. The numbers given to a handler are the indexes of the
// call's arguments.
func calls() []call {
	probe, examine := look((*record.Recorder).Probe), look((*record.Recorder).Examine)
	create, remove := (*record.Recorder).Create, (*record.Recorder).Remove
	plain := []call{
		on(unix.SYS_OPENAT, open(0, 1, 2, 3)),
		on(unix.SYS_OPENAT2, openHow),
		on(unix.SYS_TRUNCATE, named(0).does((*record.Recorder).Edit)),
		on(unix.SYS_GETDENTS64, list),

		on(sysFstatat, at(0, 1).flagsIn(3).unlessOpen().does(examine)),
		on(unix.SYS_STATX, at(0, 1).flagsIn(2).unlessOpen().does(examine)),
		on(unix.SYS_FACCESSAT, access(at(0, 1), 2)),
		on(unix.SYS_FACCESSAT2, access(at(0, 1).flagsIn(3), 2)),
		on(unix.SYS_READLINKAT, at(0, 1).itself().does(probe)),
		on(unix.SYS_CHDIR, enterDir),
		on(unix.SYS_STATFS, named(0).does(probe)),
		on(unix.SYS_NAME_TO_HANDLE_AT, at(0, 1).does(probe)),
		on(unix.SYS_GETXATTR, named(0).does(probe)),
		on(unix.SYS_LISTXATTR, named(0).does(probe)),
		on(unix.SYS_LGETXATTR, named(0).itself().does(probe)),
		on(unix.SYS_LLISTXATTR, named(0).itself().does(probe)),
		on(unix.SYS_GETXATTRAT, at(0, 1).flagsIn(2).does(probe)),
		on(unix.SYS_LISTXATTRAT, at(0, 1).flagsIn(2).does(probe)),
		on(unix.SYS_FILE_GETATTR, at(0, 1).flagsIn(4).does(probe)),

		on(unix.SYS_MKDIRAT, at(0, 1).does(create)),
		on(unix.SYS_MKNODAT, at(0, 1).does(create)),
		on(unix.SYS_SYMLINKAT, at(1, 2).does(create)),
		on(unix.SYS_UNLINKAT, at(0, 1).does(remove)),
		on(unix.SYS_LINKAT, link(at(0, 1), at(2, 3), 4)),
		on(unix.SYS_RENAMEAT, rename(at(0, 1), at(2, 3), none)),
		on(unix.SYS_RENAMEAT2, rename(at(0, 1), at(2, 3), 4)),

		on(unix.SYS_FCHMOD, opened(0).does(alter(record.Mode))),
		on(unix.SYS_FCHMODAT, at(0, 1).does(alter(record.Mode))),
		on(unix.SYS_FCHMODAT2, at(0, 1).flagsIn(3).does(alter(record.Mode))),
		on(unix.SYS_FCHOWN, opened(0).does(alter(record.Owner))),
		on(unix.SYS_FCHOWNAT, at(0, 1).flagsIn(4).does(alter(record.Owner))),
		on(unix.SYS_UTIMENSAT, setTimes(at(0, 1).flagsIn(3), 2)),
		on(unix.SYS_SETXATTR, named(0).does(alter(record.Extended))),
		on(unix.SYS_REMOVEXATTR, named(0).does(alter(record.Extended))),
		on(unix.SYS_LSETXATTR, named(0).itself().does(alter(record.Extended))),
		on(unix.SYS_LREMOVEXATTR, named(0).itself().does(alter(record.Extended))),
		on(unix.SYS_FSETXATTR, opened(0).does(alter(record.Extended))),
		on(unix.SYS_FREMOVEXATTR, opened(0).does(alter(record.Extended))),
		on(unix.SYS_SETXATTRAT, at(0, 1).flagsIn(2).does(alter(record.Extended))),
		on(unix.SYS_REMOVEXATTRAT, at(0, 1).flagsIn(2).does(alter(record.Extended))),

		on(unix.SYS_CONNECT, connect),
		on(unix.SYS_BIND, bind),
		on(unix.SYS_LISTEN, listen),
		on(unix.SYS_ACCEPT, accept),
		on(unix.SYS_ACCEPT4, accept),
		on(unix.SYS_SENDTO, sendTo),
		{number: unix.SYS_SOCKET, enter: netlinkSocket, only: argIs(0, unix.AF_NETLINK)},
		on(unix.SYS_SENDMSG, sendMessage),
		on(unix.SYS_SENDMMSG, sendMessages),

		on(unix.SYS_KILL, kill),
		on(unix.SYS_TKILL, kill),
		// Go preempts its own goroutines with SIGURG, many times a second.
		{number: unix.SYS_TGKILL, enter: kill, only: argIsNot(2, uint32(unix.SIGURG))},
		on(unix.SYS_RT_SIGQUEUEINFO, kill),
		on(unix.SYS_RT_TGSIGQUEUEINFO, kill),
		on(unix.SYS_RT_SIGTIMEDWAIT, takeSignals(0)),
		on(unix.SYS_SIGNALFD4, takeSignals(1)),
		on(unix.SYS_PIDFD_SEND_SIGNAL, onProcessFD),
		on(unix.SYS_PIDFD_GETFD, onProcessFD),
		on(unix.SYS_PROCESS_VM_READV, kill),
		on(unix.SYS_PROCESS_VM_WRITEV, kill),

		{number: unix.SYS_GETSID, enter: usesCache, only: argIs(0, nestedQuestion)},
		{number: unix.SYS_EXECVE, enter: execute(named(0)), vital: true},
		{number: unix.SYS_EXECVEAT, enter: execute(at(0, 1).flagsIn(4)), vital: true},
		{number: unix.SYS_PTRACE, enter: nestedTracer, vital: true},
		{number: unix.SYS_CLONE, enter: clone, only: argHas(0, unix.CLONE_UNTRACED), vital: true},
		{number: unix.SYS_CLONE3, enter: clone3, vital: true},
		{
			number: unix.SYS_SECCOMP, enter: unaccountable("had its system calls answered by another process"),
			only: argHas(1, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER),
		},
	}
	for _, number := range []uint32{unix.SYS_SHMGET, unix.SYS_SEMGET, unix.SYS_MSGGET} {
		plain = append(plain, call{number: number, enter: unaccountable("used System V IPC"), only: argIsNot(0, unix.IPC_PRIVATE)})
	}
	return slices.Concat(plain, olderCalls(),
		each(unaccountable("changed its view of the filesystem"),
			unix.SYS_CHROOT, unix.SYS_PIVOT_ROOT, unix.SYS_SETNS, unix.SYS_MOUNT, unix.SYS_UMOUNT2,
			unix.SYS_OPEN_TREE, unix.SYS_OPEN_TREE_ATTR, unix.SYS_MOVE_MOUNT, unix.SYS_FSOPEN, unix.SYS_FSPICK,
			unix.SYS_MOUNT_SETATTR),
		each(unaccountable("reached a file other than by its path"),
			unix.SYS_OPEN_BY_HANDLE_AT),
		each(watchFile, unix.SYS_INOTIFY_ADD_WATCH, unix.SYS_FANOTIFY_MARK),
		each(unaccountable("used a message queue or a keyring"),
			unix.SYS_MQ_OPEN, unix.SYS_MQ_UNLINK, unix.SYS_ADD_KEY, unix.SYS_REQUEST_KEY, unix.SYS_KEYCTL),
		each(unaccountable("administered the system"),
			unix.SYS_SETTIMEOFDAY, unix.SYS_CLOCK_SETTIME, unix.SYS_SETHOSTNAME, unix.SYS_SETDOMAINNAME,
			unix.SYS_SWAPON, unix.SYS_SWAPOFF, unix.SYS_REBOOT, unix.SYS_KEXEC_LOAD, unix.SYS_KEXEC_FILE_LOAD,
			unix.SYS_INIT_MODULE, unix.SYS_FINIT_MODULE, unix.SYS_DELETE_MODULE, unix.SYS_ACCT, unix.SYS_SYSLOG,
			unix.SYS_QUOTACTL, unix.SYS_QUOTACTL_FD, unix.SYS_BPF, unix.SYS_FILE_SETATTR),
	)
}

func on(number uint32, h handler) call { return call{number: number, enter: h} }

func each(h handler, numbers ...uint32) []call {
	table := make([]call, len(numbers))
	for i, number := range numbers {
		table[i] = on(number, h)
	}
	return table
}

// unaccountable returns the handler of a call whose effect a trace can't describe. If the call succeeds, the run is
// refused with the program's name followed by deed.
func unaccountable(deed string) handler {
	return func(s *stop) exit {
		return func(errno unix.Errno) {
			if errno == 0 {
				s.rec.Refuse("%s %s", commandName(s.id), deed)
			}
		}
	}
}

// watchFile refuses a run that waits for a file to change. Even an attempt that fails has told it something of the file.
func watchFile(s *stop) exit {
	s.rec.Refuse("%s watched a file for changes", commandName(s.id))
	return nil
}
