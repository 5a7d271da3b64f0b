package proc

import (
	"io/fs"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

const (
	canPeek = false

	// pollEvery is how often we check an anonymous pipe, since Windows raises no events for them.
	pollEvery = 5 * time.Millisecond
)

// isNullDevice assumes that any character device is NUL. The caller has already ruled out a console.
func isNullDevice(info fs.FileInfo) bool { return info.Mode()&fs.ModeCharDevice != 0 }

func (s *Stdin) classifyStream(fs.FileInfo) {
	if s.streamState() != streamEnded {
		// A Windows pipe has no inode number, so use an id that no other process has.
		s.kind, s.source, s.id = StdinLive, sourcePipe, uint64(os.Getpid())
	}
}

func (s *Stdin) streamState() streamState { return peekPipe(s.file) }

var peekNamedPipe = windows.NewLazySystemDLL("kernel32.dll").NewProc("PeekNamedPipe")

func peekPipe(f *os.File) streamState {
	var n uint32
	ok, _, err := peekNamedPipe.Call(f.Fd(), 0, 0, 0, uintptr(unsafe.Pointer(&n)), 0)
	switch {
	case ok == 0 && isBrokenPipe(err):
		return streamEnded
	case ok == 0, n > 0: // after an unexpected error, assume that there are bytes
		return streamHasBytes
	}
	return streamEmpty
}

// monitor copies s into a pipe that the command is to read, and returns that pipe. Every byte that
// arrives counts as read by the command.
func (s *Stdin) monitor() (openedStdin, error) {
	r, w, err := os.Pipe()
	if err != nil {
		return openedStdin{}, err
	}
	var stopped, taken, ended atomic.Bool
	go func() {
		defer func() { _ = w.Close() }()
		buf := make([]byte, chunkSize)
		for !stopped.Load() {
			switch s.streamState() {
			case streamEmpty:
				time.Sleep(pollEvery)
			case streamEnded:
				ended.Store(true)
				return
			case streamHasBytes:
				taken.Store(true)
				n, err := s.file.Read(buf)
				if err == nil {
					_, err = w.Write(buf[:n])
				}
				if err != nil {
					return
				}
			}
		}
	}()
	return openedStdin{r, func(result *Result) {
		stopped.Store(true)
		_ = r.Close()
		result.StdinTaken = taken.Load()
		result.StdinEndedEmpty = ended.Load() && !result.StdinTaken
	}}, nil
}
