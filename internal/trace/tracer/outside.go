//go:build linux && (amd64 || arm64)

package tracer

import (
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/proc"
)

// sockets tells connections among the command's own processes from connections with other processes. The second kind
// refuses the run, unless it is allowed.
type sockets struct {
	allowed   bool
	bound     map[string]bool // the abstract names that the command has bound
	listening map[int]bool    // the TCP ports on which the command listens

	// If the command accepts more connections than it makes, one of them came from outside.
	accepted, connected int
	// usesNetlink says that a process has made a netlink socket.
	usesNetlink bool
}

// refuseSocket refuses the run for using the socket that what describes, unless sockets are allowed.
func (w *session) refuseSocket(what string) {
	if !w.sockets.allowed {
		w.rec.RefuseSocket(what, nil)
	}
}

// refuseSocket is like the session's, but knows the program, which may have a hint of its own.
func (s *stop) refuseSocket(what string) {
	if !s.sockets.allowed {
		s.rec.RefuseSocket(what, s.programOf(s.thread))
	}
}

// address is a sockaddr.
type address []byte

func (s *stop) address(pointer, size uint64) address {
	const familySize, largest = 2, 128
	if pointer == 0 || uint32(size) < familySize {
		return nil
	}
	return s.memory(pointer, int(min(uint32(size), largest)))
}

func (a address) family() uint16 {
	if a == nil {
		return unix.AF_UNSPEC
	}
	return order.Uint16(a)
}

// unixName returns a Unix socket's path, or its abstract name after an @.
func (a address) unixName() (name string, abstract bool) {
	if len(a) > 2 && a[2] != 0 {
		return unix.ByteSliceToString(a[2:]), false
	}
	return "@" + string(a[min(len(a), 3):]), true
}

func (a address) internet() (netip.AddrPort, bool) {
	start, size := 4, 4
	if a.family() == unix.AF_INET6 {
		start, size = 8, 16
	} else if a.family() != unix.AF_INET {
		return netip.AddrPort{}, false
	}
	if len(a) < start+size {
		return netip.AddrPort{}, false
	}
	ip, _ := netip.AddrFromSlice(a[start : start+size])
	return netip.AddrPortFrom(ip.Unmap(), uint16(a[2])<<8|uint16(a[3])), true
}

// contact handles the address to which the command connects or sends. It refuses the run if another process could be at
// that address.
func (s *stop) contact(a address) {
	switch a.family() {
	case unix.AF_UNSPEC, unix.AF_NETLINK: // Netlink talks to the kernel, and has rules of its own.
	case unix.AF_UNIX:
		name, abstract := a.unixName()
		if abstract {
			if !s.sockets.bound[name] {
				s.refuseSocket(strconv.Quote(name))
			}
		} else if p, ok := s.pathAt(unix.AT_FDCWD, name); ok {
			outside := s.rec.Connect(p)
			if outside {
				s.refuseSocket(strconv.Quote(name))
			}
		}
	default:
		peer, ok := a.internet()
		if !ok {
			s.refuseSocket("address family " + strconv.Itoa(int(a.family())))
		} else if local := peer.Addr().IsLoopback() || peer.Addr().IsUnspecified(); !local || !s.sockets.listening[int(peer.Port())] {
			s.refuseSocket(peer.String())
		}
	}
}

func connect(s *stop) exit {
	a := s.address(s.args[1], s.args[2])
	s.contact(a)
	if a.family() == unix.AF_UNSPEC || a.family() == unix.AF_NETLINK {
		return nil
	}
	return func(errno unix.Errno) {
		if errno == 0 || errno == unix.EINPROGRESS {
			s.sockets.connected++
		}
	}
}

func accept(s *stop) exit {
	return func(errno unix.Errno) {
		if errno == 0 {
			s.sockets.accepted++
		}
	}
}

func sendTo(s *stop) exit {
	if s.isNetlink(s.int(0)) {
		s.checkNetlink(s.args[1], s.args[2])
	}
	s.contact(s.address(s.args[4], s.args[5]))
	return nil
}

func sendMessage(s *stop) exit {
	s.send(s.args[1])
	return nil
}

func sendMessages(s *stop) exit {
	const size, most = 64, 1024 // of an mmsghdr, and as many as the kernel takes
	for i := range uint64(min(uint32(s.args[2]), most)) {
		s.send(s.args[1] + i*size)
	}
	return nil
}

// send handles the destination of the msghdr at the address message.
func (s *stop) send(message uint64) {
	if header := s.memory(message, 32); header != nil {
		s.contact(s.address(order.Uint64(header), order.Uint64(header[8:])))
		if s.isNetlink(s.int(0)) && order.Uint64(header[24:]) > 0 {
			if first := s.memory(order.Uint64(header[16:]), unix.SizeofIovec); first != nil {
				s.checkNetlink(order.Uint64(first), order.Uint64(first[8:]))
			}
		}
	}
}

func bind(s *stop) exit {
	switch a := s.address(s.args[1], s.args[2]); a.family() {
	case unix.AF_UNSPEC, unix.AF_NETLINK:
	case unix.AF_UNIX:
		name, abstract := a.unixName()
		if abstract {
			return func(errno unix.Errno) { s.sockets.bound[name] = s.sockets.bound[name] || errno == 0 }
		}
		if p, ok := s.pathAt(unix.AT_FDCWD, name); ok {
			return s.rec.Create(p)
		}
	default: // A stream socket is checked when it accepts, but any process can send to a datagram socket.
		if !strings.Contains(s.protocolOf(s.int(0)), "TCP") {
			s.refuseSocket("a bound socket that may receive datagrams from any process")
		}
	}
	return nil
}

func listen(s *stop) exit {
	return func(errno unix.Errno) {
		if port, ok := s.listeningPort(s.int(0)); ok && errno == 0 {
			s.sockets.listening[port] = true
		}
	}
}

// kill handles a call whose first argument is a process id or, as in kill(2), a process group.
func kill(s *stop) exit {
	target := s.int(0)
	if target == 0 {
		target, _ = unix.Getpgid(s.id)
	}
	s.refuseIfOutsider(max(target, -target))
	return nil
}

// onProcessFD handles a call whose first argument is a pidfd.
func onProcessFD(s *stop) exit {
	const self, selfGroup = -10000, -10001 // PIDFD_SELF_THREAD and PIDFD_SELF_THREAD_GROUP
	if fd := s.int(0); fd == self || fd == selfGroup {
		return nil
	}
	info, err := s.readProc("fdinfo/" + strconv.Itoa(s.int(0)))
	if s.inspectionFailed(err) {
		return nil
	}
	_, rest, _ := strings.Cut(string(info), "\nPid:\t")
	text, _, _ := strings.Cut(rest, "\n")
	if target, _ := strconv.Atoi(text); target >= 0 { // -1: it has ended
		s.refuseIfOutsider(target)
	}
	return nil
}

// refuseIfOutsider refuses the run unless the process is one of the command's own.
func (s *stop) refuseIfOutsider(process int) {
	if !s.family[process] {
		s.rec.Refuse("it sent a signal to, or reached into, a process that it didn't start (%d)", process)
	}
}

// usesCache handles the call that UsingCache makes.
func usesCache(s *stop) exit {
	s.rec.Refuse("it ran a cachier subcommand that uses the cache")
	return nil
}

// takeSignals returns the handler of a call, such as signalfd, by which a process receives signals without a delivery
// that ptrace would show. mask is the index of the signal set. A step that receives interruptions in this way is
// refused, because it may have been cut short unseen. A whole command is not refused, because cachier learns of its
// interruption by getting the signal too.
func takeSignals(mask int) handler {
	return func(s *stop) exit {
		set := s.memory(s.args[mask], 8)
		taken := func(sig os.Signal) bool { return order.Uint64(set)&(1<<(sig.(unix.Signal)-1)) != 0 }
		if !s.isStep || set == nil || !slices.ContainsFunc(proc.Interruptions, taken) {
			return nil
		}
		return unaccountable("takes signals in a way that could hide an interruption")(s)
	}
}
