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

// Stdin is a command's standard input, classified without consuming any of it. Its Kind tells the
// caller whether the input can go into the key: a StdinFile can, and a StdinInert need not. A StdinLive
// can't, so Run monitors it and reports in the Result whether the command read from it.
type Stdin struct {
	kind    StdinKind
	file    *os.File // nil for the null device
	source  sourceType
	spooled bool   // the caller wrote the file, and no other process shares it, so it is safe to rewind
	start   int64  // a file's offset when we first saw it
	id      uint64 // see PipeID
}

// sourceType is the type of file behind a Stdin, which decides how we find out whether the command read
// from it.
type sourceType uint8

const (
	sourceNone   sourceType = iota // there is no need to find out
	sourceFile                     // the file's offset moves
	sourcePipe                     // the input passes through a monitor
	sourceSocket                   // the input passes through a monitor
	sourceDevice                   // there is no way to find out, so it counts as read
)

// NullStdin returns a Stdin that reads the null device.
func NullStdin() *Stdin { return &Stdin{} }

// FileStdin returns a Stdin that reads f from its start. f is a regular file that the caller has
// written.
func FileStdin(f *os.File) *Stdin {
	return &Stdin{kind: StdinFile, file: f, source: sourceFile, spooled: true}
}

// PipeStdin returns a Stdin for the reading end of a pipe that the caller fills. Run doesn't monitor
// it.
func PipeStdin(r *os.File) *Stdin { return &Stdin{file: r} }

// InheritStdin classifies f, a caller's standard input, by its present state.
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

// fileHasBytes reports whether the file has a byte at s.start. It tries a read, because files in /proc
// report a size of zero.
func (s *Stdin) fileHasBytes() bool {
	n, _ := s.file.ReadAt(make([]byte, 1), s.start)
	return n > 0
}

// Kind returns how s was classified.
func (s *Stdin) Kind() StdinKind { return s.kind }

// File returns the open file, or nil for NullStdin. The command shares an inherited file's offset, so
// read such a file only with ReadAt.
func (s *Stdin) File() *os.File { return s.file }

// PipeID returns a number for a live pipe or socket, and 0 for any other input. On Unix, processes that
// share the pipe get the same number.
func (s *Stdin) PipeID() uint64 { return s.id }

// Waiting reports whether s is live and has bytes ready to be read, which a device is assumed to have.
// It consumes nothing.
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

// Watchable reports whether Run can tell which bytes the command reads, and leave the rest in the
// source. If not, Run counts any byte that arrives as read, so a call with bytes waiting should use
// Exec.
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

// streamState says whether a read from a pipe or socket would block, return bytes, or reach the end.
type streamState uint8

const (
	streamEmpty streamState = iota
	streamHasBytes
	streamEnded
)

// unmonitored returns a copy of s that Run passes straight to the command.
func (s *Stdin) unmonitored() *Stdin {
	return &Stdin{file: s.file, spooled: s.spooled}
}

// openedStdin is a Stdin that has been made ready for one run.
type openedStdin struct {
	file *os.File // what the command gets
	// finish frees what open set up, and fills in the fields of r that concern stdin.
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

// noteOffset is the finish function of a Stdin that the command reads directly.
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
	// The offset can move even for a StdinInert, if the file was at its end and then grew.
	r.StdinTaken = err != nil || offset != s.start
}
