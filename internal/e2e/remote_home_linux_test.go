package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/cachier-cli/cachier/internal/prereq"
)

// onNFS runs cachier on a host of the given name, to which the kernel calls every filesystem NFS.
func (s *sandbox) onNFS(host string, args ...string) result {
	s.t.Helper()
	const script = `echo "$0" >/proc/sys/kernel/hostname &&
		exec strace -f -qq -o /dev/null -e trace=statfs -e inject=statfs:poke_exit=@arg2=6969000000000000 cachier "$@"`
	return s.run("unshare", append([]string{"--uts", "sh", "-c", script, host}, args...)...)
}

func TestEachHostHasItsOwnCacheOnANetworkFilesystem(t *testing.T) {
	t.Parallel()
	prereq.Program(t, "strace")
	prereq.Program(t, "unshare")
	s := newSandbox(t)
	if os.Geteuid() != 0 || s.run("unshare", "--uts", "true").code != 0 {
		prereq.Missing(t, "needs root, to name a host")
	}
	s.cachier("run", "tally").ok()
	for range 2 {
		s.onNFS("first", "run", "tally").ok()
	}
	s.runs(1) // the cache that was there is not lost
	for range 2 {
		s.onNFS("second", "run", "tally").ok()
		s.onNFS("..", "run", "tally").ok()
	}
	s.runs(3)
	if indexes, _ := filepath.Glob(filepath.Join(s.cacheDir(), "hosts/*/index.db")); len(indexes) != 2 {
		t.Errorf("the other hosts' indexes are %q", indexes)
	}
	s.onNFS("first", "clear", "--all").exits(0)
	s.onNFS("first", "gc").exits(0)
	s.onNFS("second", "run", "-v", "tally").exits(0).says("network filesystem")
	s.runs(3)
}
