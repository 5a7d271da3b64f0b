package e2e

import (
	"os"
	"syscall"
	"testing"
)

// Node and some build servers give their children sockets rather than pipes.
func TestSocketAsStdin(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	syscall.ForkLock.RLock()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	syscall.CloseOnExec(fds[0])
	syscall.CloseOnExec(fds[1])
	syscall.ForkLock.RUnlock()
	check(t, err)
	theirs, ours := os.NewFile(uintptr(fds[0]), "theirs"), os.NewFile(uintptr(fds[1]), "ours")
	t.Cleanup(func() { _, _ = theirs.Close(), ours.Close() })
	_, err = ours.WriteString("a\nb\n")
	check(t, err)
	call := func(text string) result {
		cmd := s.command("cachier", "run", "-c", text)
		cmd.Stdin = theirs
		return s.start(cmd)()
	}

	call("tally echo hi").ok().prints("hi\n")
	call("tally echo hi").ok().prints("hi\n")
	s.runs(1)
	call("read x; tally echo $x").warns(1).prints("a\n")
	call("read x; tally echo $x").warns(1).prints("b\n")
	s.runs(3)
}
