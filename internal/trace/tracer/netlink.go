//go:build linux && (amd64 || arm64)

package tracer

import "golang.org/x/sys/unix"

// netlinkSocket handles the making of a netlink socket. The C library asks the routing family for the machine's addresses
// before it resolves a name, which is harmless. The other families configure the system, or tell of other processes.
func netlinkSocket(s *stop) exit {
	if s.int(2) != unix.NETLINK_ROUTE {
		return unaccountable("used netlink to reach the kernel's state")(s)
	}
	s.sockets.usesNetlink = true
	return nil
}

func (s *stop) isNetlink(fd int) bool { return s.sockets.usesNetlink && s.protocolOf(fd) == "NETLINK" }

// checkNetlink refuses the run if one of the routing messages at addr asks for a change.
func (s *stop) checkNetlink(addr, size uint64) {
	const most, get = 64 << 10, 2 // Message types come in fours: new, delete, get and set.
	for p := s.memory(addr, int(min(size, most))); len(p) >= unix.SizeofNlMsghdr; {
		if kind := order.Uint16(p[4:]); kind >= unix.RTM_BASE && kind%4 != get {
			s.rec.Refuse("%s changed the network's settings", commandName(s.id))
		}
		length := max(int(order.Uint32(p)+3)&^3, unix.SizeofNlMsghdr)
		p = p[min(length, len(p)):]
	}
}
