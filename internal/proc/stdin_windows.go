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

	// pollEvery paces the waits on anonymous pipes, which raise no events.
	pollEvery = 5 * time.Millisecond
)

// isNullDevice takes any character device that isn't a console for NUL.
func isNullDevice(info fs.FileInfo) bool { return info.Mode()&fs.ModeCharDevice != 0 }

func (s *Stdin) classifyStream(fs.FileInfo) {
	if s.streamState() != streamEnded {
		// Pipes have no identity, so no two calls are known to share one.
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
	case ok == 0, n > 0: // in doubt, a read will tell
		return streamHasBytes
	}
	return streamEmpty
}

// monitor passes on whatever arrives, and counts it as taken.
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
