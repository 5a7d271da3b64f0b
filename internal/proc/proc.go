// Package proc runs a child as if cachier weren't there.
//
// The child stays in our process group, with our controlling terminal and the
// descriptors that we inherited, so job control, prompts and make's job server
// need no help. Only its standard streams pass through us.
package proc

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/term"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// Stream names one of a command's two output streams by its descriptor.
type Stream uint8

// The output streams.
const (
	Stdout Stream = 1
	Stderr Stream = 2
)

func (s Stream) String() string {
	if s == Stderr {
		return "stderr"
	}
	return "stdout"
}

// Streams are a caller's standard streams. A nil one is this process's own.
type Streams struct{ In, Out, Err *os.File }

func (f Streams) file(s Stream) *os.File {
	if s == Stderr {
		return cmp.Or(f.Err, os.Stderr)
	}
	return cmp.Or(f.Out, os.Stdout)
}

// AreTerminal reports whether a person sees the output, with no script to take it.
func (f Streams) AreTerminal() bool { return IsTerminal(f.file(Stdout)) && IsTerminal(f.file(Stderr)) }

// Exit is how a command ended. After a signal, Code is 128 plus its number.
type Exit struct {
	Code   int
	Signal syscall.Signal
}

// KilledBy is the Exit of a command that a signal ended.
func KilledBy(sig syscall.Signal) Exit { return Exit{Code: 128 + int(sig), Signal: sig} }

// Command is a child to run.
type Command struct {
	Path    string   // from LookPath
	Args    []string // the program's name first
	Dir     string   // absolute, with no links in it; empty means ours
	Env     Env      // nil means ours
	Streams Streams
	Stdin   *Stdin // nil means Streams.In, unwatched
	Merged  bool   // stdout and stderr are one pipe, recorded as Stdout
	PTY     bool   // stdout and stderr are one terminal, recorded as Stdout

	// Record receives the output in order of arrival, one call at a time and
	// none after Run returns. It must not keep the slice. If it is nil and PTY
	// is off, the command writes straight to our streams.
	Record func(Stream, []byte)

	// Blocked, if set, is called once, on another goroutine, when a write to
	// our stdout or stderr has been stuck for two seconds.
	Blocked func()
}

func (c Command) environ() []string {
	if c.Env == nil {
		return os.Environ()
	}
	return c.Env
}

// Program returns the path by which this process reaches c's program.
func (c Command) Program() string { return pathFrom(c.Dir, c.Path) }

// dirUnlessCurrent returns dir, or "" if it is our own, which we may be unable to reach by its path.
func dirUnlessCurrent(dir string) string {
	if ours, _ := syscall.Getwd(); filepath.ToSlash(ours) == dir {
		return ""
	}
	return dir
}

// pathFrom is not filepath.Join, which would resolve ".." without regard to links.
func pathFrom(dir, path string) string {
	if filepath.IsAbs(path) || dirUnlessCurrent(dir) == "" {
		return path
	}
	return fsys.From(dir, path)
}

func (c Command) stdin() *Stdin { return cmp.Or(c.Stdin, &Stdin{file: cmp.Or(c.Streams.In, os.Stdin)}) }

func (c Command) captures() bool { return c.Record != nil || c.PTY }

// Result is what a run came to.
type Result struct {
	Exit     Exit
	Duration time.Duration
	// Waited is the time spent waiting for our own streams to take the output.
	Waited time.Duration

	Interrupted bool // we were sent a signal, whatever the command made of it
	CutShort    bool // our stdout or stderr stopped taking the output
	Survivor    bool // a process that the command left behind still holds its output
	Abandoned   bool // an adopted process runs on without us
	Typed       bool // the user typed into the terminal of a PTY command

	// WriteErr is why output was lost, unless its reader merely left. The
	// command couldn't see the fault, so the caller must report it. Exit is
	// then never a success.
	WriteErr error

	StdinTaken      bool  // the command read from a stdin that is not a StdinFile
	StdinEndedEmpty bool  // a live stdin ended, with no bytes, while the command ran
	StdinOffset     int64 // where the command left a StdinFile
}

// CodeOwnError is the exit code for an error that is cachier's, and not the command's.
const CodeOwnError = 125

// The shell's exit codes for a command that never started.
const (
	codeCannotExecute = 126
	codeNotFound      = 127
)

// StartError says that a command could not be started.
type StartError struct {
	Code int // 126, or 127 if something was not found
	Name string
	Err  error
}

func (e *StartError) Error() string { return fmt.Sprintf("run %q: %v", e.Name, e.Err) }
func (e *StartError) Unwrap() error { return e.Err }

// NotFound reports whether the program, or its interpreter, is missing.
func (e *StartError) NotFound() bool { return e.Code == codeNotFound }

// CannotExecute is the error for a program that was found, but won't be run.
func CannotExecute(name string, why error) error { return &StartError{codeCannotExecute, name, why} }

// ErrNotInPath is the cause of a StartError for a name that no directory of PATH has.
var ErrNotInPath = errors.New("command not found")

func startError(name string, err error) *StartError {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	code := codeCannotExecute
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, ErrNotInPath) {
		code = codeNotFound
	}
	return &StartError{Code: code, Name: name, Err: err}
}

// IsTerminal reports whether f is a terminal.
func IsTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// IsAncestor reports whether process pid is among those above another. It can't
// see past one that has exited.
func IsAncestor(pid, of int) bool {
	// Reused process ids can make the chain a loop.
	const maxDepth = 256
	ancestor := parentOf(of)
	for range maxDepth {
		if ancestor <= 0 {
			break
		}
		if ancestor == pid {
			return true
		}
		ancestor = parentOf(ancestor)
	}
	return false
}
