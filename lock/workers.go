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

	// No system call waits for the first of several locks, so the process at the head of the queue polls at this
	// interval.
	slotPoll = 20 * time.Millisecond
)

func (d Dir) slotPath(name string) string {
	return filepath.Join(string(d), slotStem+"-"+name+string(slot))
}

// Worker waits until fewer than limit processes are doing background work, and returns the lock of a free slot.
func (d Dir) Worker(limit int) (*Lock, error) {
	head, err := filelock.Take(d.slotPath("queue"))
	if err != nil {
		return nil, err
	}
	defer head.Release()
	for {
		for i := range limit {
			l, err := filelock.Try(d.slotPath(strconv.Itoa(i)))
			if l != nil || err != nil {
				return l, err
			}
		}
		time.Sleep(slotPoll)
	}
}

// Cleaner takes the lock for periodic clean-up without waiting. It returns nil and no error if another process has it.
func (d Dir) Cleaner() (*Lock, error) { return filelock.Try(d.slotPath("cleanup")) }
