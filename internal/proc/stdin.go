package proc

import (
	"io"
	"io/fs"
	"os"
)

// StdinKind says what standard input means for a call's key.
type StdinKind uint8

// The kinds of standard input.
const (
	StdinInert StdinKind = iota // a terminal, the null device, or already at its end
	StdinFile                   // a non-empty file, at its start
	StdinLive                   // an open pipe or socket, a part-read file, a device or a directory
)

// Stdin is a command's standard input, classified without consuming any of it.
type Stdin struct {
	kind    StdinKind
	file    *os.File // nil for the null device
	source  sourceType
	spooled bool   // ours alone, and so safe to rewind
	start   int64  // a file's offset when we first saw it
	id      uint64 // of a pipe or socket
}

// source is what a Stdin is made of, which decides how it can be watched.
type sourceType uint8

const (
	sourceNone   sourceType = iota // nothing to watch
	sourceFile                     // its offset tells what was read
	sourcePipe                     // may be peeked at
	sourceSocket                   // likewise
	sourceDevice                   // gives no sign of being read
)

// NullStdin is the null device.
func NullStdin() *Stdin { return &Stdin{} }

// FileStdin is the whole of f, a regular file that the caller has written.
func FileStdin(f *os.File) *Stdin {
	return &Stdin{kind: StdinFile, file: f, source: sourceFile, spooled: true}
}

// PipeStdin is the reading end of a pipe that the caller fills. It is not watched.
func PipeStdin(r *os.File) *Stdin { return &Stdin{file: r} }

// InheritStdin is a caller's standard input, as it is now.
func InheritStdin(f *os.File) *Stdin {
	s := &Stdin{file: f}
	info, err := f.Stat()
	switch {
	case err != nil:
		// Nothing can be read from it.
	case info.Mode().IsRegular():
		s.classifyFile(info)
	case info.Mode()&(fs.ModeNamedPipe|fs.ModeSocket) != 0:
		s.classifyStream(info)
	case !IsTerminal(f) && !isNullDevice(info):
		s.kind, s.source = StdinLive, sourceDevice
	}
	return s
}

func (s *Stdin) classifyFile(info fs.FileInfo) {
	var err error
	if s.start, err = s.file.Seek(0, io.SeekCurrent); err != nil {
		s.kind, s.source = StdinLive, sourceDevice
		return
	}
	s.source = sourceFile
	switch {
	case !s.fileHasBytes():
	case s.start == 0 && info.Size() > 0:
		s.kind = StdinFile
	default:
		s.kind = StdinLive
	}
}

// fileHasBytes reads rather than trust the size, which is zero in /proc.
func (s *Stdin) fileHasBytes() bool {
	n, _ := s.file.ReadAt(make([]byte, 1), s.start)
	return n > 0
}

// Kind classifies s.
func (s *Stdin) Kind() StdinKind { return s.kind }

// File is the open file, or nil for NullStdin. The command shares its offset,
// so read an inherited one with ReadAt.
func (s *Stdin) File() *os.File { return s.file }

// PipeID identifies a live pipe or socket among processes. Otherwise it is 0.
func (s *Stdin) PipeID() uint64 { return s.id }

// Waiting reports whether a live stdin has bytes to read now. It takes none.
func (s *Stdin) Waiting() bool {
	switch {
	case s.kind != StdinLive:
		return false
	case s.source == sourceFile:
		return s.fileHasBytes()
	case s.source == sourceDevice:
		return true
	}
	return s.streamState() == streamHasBytes
}

// Watchable reports whether Run can leave in the source all that the command
// doesn't take. If not, Run counts any byte that arrives as taken, so a call
// with bytes waiting should use Exec.
func (s *Stdin) Watchable() bool {
	switch s.source {
	case sourceDevice:
		return false
	case sourcePipe, sourceSocket:
		return canPeek
	default:
		return true
	}
}

// streamState is what a read of a pipe or socket would meet.
type streamState uint8

const (
	streamEmpty streamState = iota
	streamHasBytes
	streamEnded
)

// unmonitored is s for a run whose reading doesn't matter.
func (s *Stdin) unmonitored() *Stdin {
	return &Stdin{file: s.file, spooled: s.spooled}
}

// openedStdin is a command's stdin for the length of one run.
type openedStdin struct {
	file *os.File // what the command gets
	// finish releases the feed, and adds what the command did with it to r.
	finish func(r *Result)
}

func (s *Stdin) open() (openedStdin, error) {
	if s.file == nil {
		null, err := os.Open(os.DevNull)
		return openedStdin{null, func(*Result) { _ = null.Close() }}, err
	}
	if s.source == sourcePipe || s.source == sourceSocket {
		return s.monitor()
	}
	if s.spooled {
		if _, err := s.file.Seek(0, io.SeekStart); err != nil {
			return openedStdin{}, err
		}
	}
	return openedStdin{s.file, s.noteOffset}, nil
}

func (s *Stdin) noteOffset(r *Result) {
	if s.source != sourceFile {
		r.StdinTaken = s.source == sourceDevice
		return
	}
	offset, err := s.file.Seek(0, io.SeekCurrent)
	if s.kind == StdinFile && err == nil {
		r.StdinOffset = offset
		return
	}
	// This covers a file that was at its end, and grew.
	r.StdinTaken = err != nil || offset != s.start
}
