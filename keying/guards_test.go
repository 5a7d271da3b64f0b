//go:build unix

package keying

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
)

func TestRecheckNoticesAPassingOrFatalChange(t *testing.T) {
	relink := func(target string) error { return errors.Join(os.Remove("link"), os.Symlink(target, "link")) }
	for name, c := range map[string]struct {
		call Call
		run  func() error
	}{
		"a link changed and changed back": {Call{Inputs: []string{"link"}}, func() error {
			time.Sleep(2 * fsys.Tick)
			return errors.Join(relink("other"), relink("file"))
		}},
		"an input removed":      {Call{Inputs: []string{"file"}}, func() error { return os.Remove("file") }},
		"an executable removed": {Call{Executables: []string{"file"}}, func() error { return os.Remove("file") }},
	} {
		t.Chdir(t.TempDir())
		write(t, "file", "content")
		must(t, os.Symlink("file", "link"))
		s := compute(t, c.call)
		must(t, s.Recheck(hasher))
		must(t, c.run())
		if s.Recheck(hasher) == nil {
			t.Errorf("%s went unnoticed", name)
		}
	}
}

// An old file is not read again, so its stamp is all that tells.
func TestRecheckNoticesAChangeToAnOldFile(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "file", "before")
	s := compute(t, Call{Inputs: []string{"file"}})
	s.sets[len(s.sets)-1].files[0].Settled = true
	write(t, "file", "after")
	if s.Recheck(hasher) == nil {
		t.Error("the change went unnoticed")
	}
}

// Under a coarse clock, the file has its old stamp and new content.
func TestRecheckReadsAYoungFileAgain(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "file", "after")
	s := compute(t, Call{Inputs: []string{"file"}})
	set := s.sets[len(s.sets)-1]
	set.files[0].Settled, set.parts[0].Digest = false, digest.OfString("prior")
	if s.Recheck(hasher) == nil {
		t.Error("the change went unnoticed")
	}
}

func TestSettleOutlastsTheTickOfTheNewestInput(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "file", "content")
	s, changed := compute(t, Call{Inputs: []string{"file"}}), time.Now()
	s.sets[len(s.sets)-1].files[0].Stamp.Ctime = changed.UnixNano()
	if s.Settle(); time.Since(changed) < fsys.Tick/2 {
		t.Errorf("it returned after %v", time.Since(changed))
	}
}

func TestWhatAKeyCannotVouchForGivesNoKey(t *testing.T) {
	t.Chdir(t.TempDir())
	place := here(t, "")
	write(t, "cache/index", "")
	must(t, syscall.Mkfifo("fifo", 0o600))
	sockets, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	must(t, err)
	defer func() { _, _ = syscall.Close(sockets[0]), syscall.Close(sockets[1]) }()
	for name, c := range map[string]Call{
		"a socket as an argument": {Args: []string{fmt.Sprint("/dev/fd/", sockets[0])}},
		"a FIFO as an input":      {Inputs: []string{"fifo"}},
		"the cache as an input":   {Inputs: []string{"cache"}, Private: []string{place.Abs("cache")}},
		"a variable with a value": {Envs: []string{"A=1"}},
		"a list of variables":     {Envs: []string{"A,B"}},
	} {
		c.Place, c.Args = place, append([]string{"program"}, c.Args...)
		if _, err := Compute(&c, hasher); err == nil {
			t.Errorf("%s gave a key", name)
		}
	}
}

// A command such as readlink prints the text itself.
func TestALinkAsAnArgumentCountsByItsText(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "a", "same")
	write(t, "b", "same")
	call := Call{Args: []string{"readlink", "link"}}
	must(t, os.Symlink("a", "link"))
	before := compute(t, call).Key
	must(t, errors.Join(os.Remove("link"), os.Symlink("b", "link")))
	if compute(t, call).Key == before {
		t.Error("the key is the same")
	}
}
