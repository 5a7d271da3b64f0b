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

// sockets tells the command's talk with itself from its talk with others.
type sockets struct {
	allowed   bool
	bound     map[string]bool // abstract names
	listening map[int]bool    // TCP ports

	// If it accepts more connections than it makes to itself, one came from outside.
	accepted, connected int
}

func (w *session) reach(what string) {
	if !w.sockets.allowed {
		w.rec.RefuseSocket(what, nil)
	}
}

// reach is the tracer's, for a program that is known.
func (s *stop) reach(what string) {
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

// call notes that the command calls or sends to a.
func (s *stop) call(a address) {
	switch a.family() {
	case unix.AF_UNSPEC, unix.AF_NETLINK: // the kernel, like /proc
	case unix.AF_UNIX:
		name, abstract := a.unixName()
		if abstract {
			if !s.sockets.bound[name] {
				s.reach(strconv.Quote(name))
			}
		} else if p, ok := s.pathAt(unix.AT_FDCWD, name); ok && s.rec.Connect(p) {
			s.reach(strconv.Quote(name))
		}
	default:
		peer, ok := a.internet()
		if !ok {
			s.reach("address family " + strconv.Itoa(int(a.family())))
		} else if local := peer.Addr().IsLoopback() || peer.Addr().IsUnspecified(); !local || !s.sockets.listening[int(peer.Port())] {
			s.reach(peer.String())
		}
	}
}

func connect(s *stop) exit {
	a := s.address(s.args[1], s.args[2])
	s.call(a)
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
	s.call(s.address(s.args[4], s.args[5]))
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

// send looks at the address with which a msghdr begins.
func (s *stop) send(message uint64) {
	if header := s.memory(message, 16); header != nil {
		s.call(s.address(order.Uint64(header), order.Uint64(header[8:])))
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
	default: // a stream is dealt with when it accepts, but anyone can send a datagram
		kind := 0
		if fd, err := s.borrow(s.int(0)); err == nil {
			kind, _ = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE)
			closeAll(fd)
		}
		if kind != unix.SOCK_STREAM {
			s.reach("one that any process can send to")
		}
	}
	return nil
}

func listen(s *stop) exit {
	return func(errno unix.Errno) {
		fd, err := s.borrow(s.int(0))
		if err != nil {
			return
		}
		defer closeAll(fd)
		switch name, _ := unix.Getsockname(fd); name := name.(type) {
		case *unix.SockaddrInet4:
			s.sockets.listening[name.Port] = errno == 0
		case *unix.SockaddrInet6:
			s.sockets.listening[name.Port] = errno == 0
		}
	}
}

// kill handles a call whose first argument is a process, or as in kill(2) a group.
func kill(s *stop) exit {
	target := s.int(0)
	if target == 0 {
		target, _ = unix.Getpgid(s.id)
	}
	s.touch(max(target, -target))
	return nil
}

func onProcessFD(s *stop) exit {
	const self, selfGroup = -10000, -10001 // PIDFD_SELF_THREAD and PIDFD_SELF_THREAD_GROUP
	if fd := s.int(0); fd == self || fd == selfGroup {
		return nil
	}
	info, err := s.readProc("fdinfo/" + strconv.Itoa(s.int(0)))
	if s.blinded(err) {
		return nil
	}
	_, rest, _ := strings.Cut(string(info), "\nPid:\t")
	text, _, _ := strings.Cut(rest, "\n")
	if target, _ := strconv.Atoi(text); target >= 0 { // -1: it has ended
		s.touch(target)
	}
	return nil
}

func (s *stop) touch(process int) {
	if !s.family[process] {
		s.rec.Refuse("it sent a signal to, or reached into, a process that it didn't start (%d)", process)
	}
}

func usesCache(s *stop) exit {
	s.rec.Refuse("it ran a cachier subcommand that uses the cache")
	return nil
}

// takeSignals handles a call by which a process takes signals with no delivery for us to see.
// A step that does so may have been interrupted. Any other run is told by cachier's own share of the signal.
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
