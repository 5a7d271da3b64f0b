package lock

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cachier-cli/cachier/internal/digest"
)

func take(t *testing.T, d Dir, role Role, h Holder) *Lock {
	t.Helper()
	l, err := d.Try(role, h)
	if l == nil {
		t.Fatalf("no lock: %v", err)
	}
	t.Cleanup(l.Release)
	t.Cleanup(l.Release)
	return l
}

func TestRemovingLockFilesNeverAdmitsTwoHolders(t *testing.T) {
	d, key := Dir(t.TempDir()), digest.Key{1}
	var inside atomic.Int32
	var group sync.WaitGroup
	for range 6 {
		group.Go(func() {
			for turns := 0; turns < 100; {
				l, err := d.Try(Running, Holder{Key: key})
				if err != nil {
					t.Error(err)
					return
				}
				if l == nil {
					<-d.Done(key)
					continue
				}
				if inside.Add(1) > 1 {
					t.Error("two holders at once")
				}
				d.Sweep(false)
				inside.Add(-1)
				l.Release()
				turns++
			}
		})
	}
	group.Wait()
	if left, _ := os.ReadDir(string(d)); len(left) > 0 {
		t.Errorf("files are left: %v", left)
	}
}

func TestSweepTakesOnlyDeadHoldersFiles(t *testing.T) {
	d := Dir(t.TempDir())
	take(t, d, Running, Holder{Key: digest.Key{1}, PID: 1})
	take(t, d, Running, Holder{Key: digest.Key{2}, PID: 2}).Abandon()
	if err := os.WriteFile(filepath.Join(string(d), "notes.run"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	holders, swept := d.Holders(Running), d.Sweep(false)
	if left, _ := os.ReadDir(string(d)); len(holders) != 1 || holders[0].PID != 1 || swept != 1 || len(left) != 2 {
		t.Errorf("holders %v, swept %d, left %v", holders, swept, left)
	}
}

func TestCycleFollowsNestedWaiters(t *testing.T) {
	d, a, b, c := Dir(t.TempDir()), digest.Key{1}, digest.Key{2}, digest.Key{3}
	inAWantsB := Holder{Key: b, Within: []digest.Key{a}}
	take(t, d, Waiting, Holder{Key: c, Within: []digest.Key{b}})
	if d.Cycle(inAWantsB) {
		t.Error("a chain was taken for a cycle")
	}
	take(t, d, Waiting, Holder{Key: a, Within: []digest.Key{c}})
	if !d.Cycle(inAWantsB) {
		t.Error("a cycle of three was missed")
	}
}

func TestMailboxesOfOneProcessAndKeyAreApart(t *testing.T) {
	d := Dir(t.TempDir())
	open := func(card string) *Mailbox {
		m, err := d.OpenMailbox(digest.Key{1}, []byte(card))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(m.Close)
		return m
	}
	long := strings.Repeat("card", 5000)
	first, second := open(long), open("second")
	open("dead").lock.Abandon()
	peers := d.Peers(second)
	if len(peers) != 1 || string(peers[0].Card) != long {
		t.Fatalf("found %d peers, want the first alone", len(peers))
	}
	peers[0].Send([]byte("one"))
	peers[0].Send([]byte("two"))
	if got, err := first.Read(); err != nil || fmt.Sprintf("%s", got) != "[one two]" {
		t.Errorf("got %s, %v", got, err)
	}
	first.Close()
	peers[0].Send([]byte("late"))
	if swept := d.Sweep(false); swept != 1 || len(d.files()) != 1 {
		t.Errorf("swept %d, and left %q", swept, d.files())
	}
}
