package memo

import (
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// A reproducible image, such as a squashfs, gives every file one chosen time and numbers its inodes from 1. So the next
// image that is mounted in its place can repeat a whole stamp with other content. Such a time is a whole second, which
// a real ctime almost never is. These stamps are therefore salted, so that they are remembered only within one process.

var (
	processSalt = rand.Uint64()
	// coarseDevices says of each device with such stamps whether it merely has a clock that counts in seconds.
	coarseDevices sync.Map
)

func mayBeFromImage(s fsys.Stamp) bool { return s.Ctime%int64(time.Second) == 0 }

// learnDevice finds out, once for each device, whether the stamp of a file below dir can be trusted after all.
func learnDevice(dir string, f *File) {
	if !mayBeFromImage(f.Stamp) {
		return
	}
	if _, known := coarseDevices.Load(f.Stamp.Dev); !known {
		coarseDevices.Store(f.Stamp.Dev, fsys.KeepsChangeTimes(fsys.Join(dir, f.Path)))
	}
}

// saltedIfFromImage returns the stamp under which a file may be remembered.
func saltedIfFromImage(s fsys.Stamp) fsys.Stamp {
	if mayBeFromImage(s) {
		if coarse, _ := coarseDevices.Load(s.Dev); coarse != true {
			s.Dev ^= processSalt
		}
	}
	return s
}
