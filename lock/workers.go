package lock

import (
	"path/filepath"
	"strconv"
	"time"

	"github.com/cachier-cli/cachier/internal/filelock"
)

const slot Role = ".slot"

const (
	slotStem = "worker"

	// No system call waits for the first of several locks, so the head of the queue polls.
	slotPoll = 20 * time.Millisecond
)

func (d Dir) slotPath(name string) string {
	return filepath.Join(string(d), slotStem+"-"+name+string(slot))
}

// Worker waits its turn for one of limit places for background work.
func (d Dir) Worker(limit int) (*Lock, error) {
	head, err := filelock.Take(d.slotPath("queue"))
	if err != nil {
		return nil, err
	}
	defer head.Release()
	for {
		for i := range limit {
			if l, err := filelock.Try(d.slotPath(strconv.Itoa(i))); l != nil || err != nil {
				return l, err
			}
		}
		time.Sleep(slotPoll)
	}
}

// Cleaner takes the one place for periodic clean-up, or returns nil if it is taken.
func (d Dir) Cleaner() (*Lock, error) { return filelock.Try(d.slotPath("cleanup")) }
