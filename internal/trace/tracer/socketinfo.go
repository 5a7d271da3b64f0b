//go:build linux && (amd64 || arm64)

package tracer

import (
	"bufio"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// Most containers forbid copying another process's descriptor, so all that is known of a socket comes from /proc.

// protocolOf returns the kernel's name for the protocol of one of t's sockets, such as "TCPv6" or "NETLINK".
func (t *thread) protocolOf(fd int) string {
	name := make([]byte, 32)
	n, _ := unix.Getxattr(t.proc("fd/"+strconv.Itoa(fd)), "system.sockprotoname", name)
	return unix.ByteSliceToString(name[:max(n, 0)])
}

// listeningPort returns the port of one of t's TCP sockets.
func (t *thread) listeningPort(fd int) (int, bool) {
	table := map[string]string{"TCP": "net/tcp", "TCPv6": "net/tcp6"}[strings.TrimPrefix(t.protocolOf(fd), "MP")] // Go listens with multipath TCP.
	info, err := fsys.Stat(t.proc("fd/" + strconv.Itoa(fd)))
	if table == "" || err != nil {
		return 0, false
	}
	file, err := os.Open(t.proc(table))
	if err != nil {
		return 0, false
	}
	defer file.Close()
	const localAddress, inode = 1, 9 // These are columns of the table.
	for lines := bufio.NewScanner(file); lines.Scan(); {
		if fields := strings.Fields(lines.Text()); len(fields) > inode && fields[inode] == strconv.FormatUint(info.Ino, 10) {
			_, digits, _ := strings.Cut(fields[localAddress], ":")
			port, err := strconv.ParseUint(digits, 16, 16)
			return int(port), err == nil
		}
	}
	return 0, false
}
