// Package proc runs a command as if cachier weren't there. In this package "we" are the cachier
// process, and "the command" is its child.
//
// The command stays in our process group, with our controlling terminal and the descriptors that we
// inherited, so job control, prompts and make's job server need no help. Only its standard streams and
// signals pass through us:
//
//   - A pump reads the command's output from pipes and gives it to a sink, which writes it to our own
//     streams and records it.
//   - If stdin is a pipe or socket, a monitor passes it on and finds out whether the command read any
//     of it.
//   - A mirror keeps the recorded terminal of an adopted process in step with the real one.
//   - A forwarder passes the signals that we are sent on to the command.
//   - A relay is a helper process that goes on copying a stream after we exit, for a background process
//     that still uses the stream.
//
// Run does all this, and its Result tells the caller whether the run is fit to store. Exec runs a
// command uncached.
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

// Streams are a caller's standard streams. A nil field stands for this process's own stream.
type Streams struct{ In, Out, Err *os.File }

func (f Streams) file(s Stream) *os.File {
	if s == Stderr {
		return cmp.Or(f.Err, os.Stderr)
	}
	return cmp.Or(f.Out, os.Stdout)
}

// AreTerminal reports whether stdout and stderr are both terminals, which means that a person is
// reading the output.
func (f Streams) AreTerminal() bool { return IsTerminal(f.file(Stdout)) && IsTerminal(f.file(Stderr)) }

// Exit is how a command ended. After a signal, Code is 128 plus its number.
type Exit struct {
	Code   int
	Signal syscall.Signal
}

// KilledBy returns the Exit of a command that sig ended.
func KilledBy(sig syscall.Signal) Exit { return Exit{Code: 128 + int(sig), Signal: sig} }

// Command describes a program to run, the surroundings that it runs in, and what to do with its output.
// Path and Args are required.
type Command struct {
	Path    string   // from LookPath
	Args    []string // the program's name first
	Dir     string   // absolute, with no links in it; empty means our working directory
	Env     Env      // nil means our environment
	Streams Streams
	Stdin   *Stdin // nil means Streams.In, unmonitored
	Merged  bool   // stdout and stderr are one pipe, recorded as Stdout
	PTY     bool   // stdout and stderr are one terminal, recorded as Stdout
	// KeepTerminals gives the command a recorded terminal, in place of a pipe, for each stream that goes to a terminal.
	KeepTerminals bool
	// KeepFile makes Adopt leave the process its stdout, of which IsFreshFile holds. RecordFile records it.
	KeepFile bool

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

// Program returns a path to c's program that is valid in our working directory. c.Path may be relative
// to c.Dir.
func (c Command) Program() string { return pathFrom(c.Dir, c.Path) }

// dirUnlessCurrent returns dir, or "" if dir is our working directory. We may lack the permission to
// reach that directory by its absolute path.
func dirUnlessCurrent(dir string) string {
	if ours, _ := syscall.Getwd(); filepath.ToSlash(ours) == dir {
		return ""
	}
	return dir
}

// pathFrom converts a path that is relative to dir to a path that is valid in our working directory. It
// avoids filepath.Join, which would remove ".." without regard to symlinks.
func pathFrom(dir, path string) string {
	if filepath.IsAbs(path) || dirUnlessCurrent(dir) == "" {
		return path
	}
	return fsys.From(dir, path)
}

func (c Command) stdin() *Stdin { return cmp.Or(c.Stdin, &Stdin{file: cmp.Or(c.Streams.In, os.Stdin)}) }

// captures reports whether the command's output passes through us.
func (c Command) captures() bool { return c.Record != nil || c.PTY }

// Result describes a finished run: how the command ended, and anything that happened to its streams or
// to us that makes the recorded output unfit to replay.
type Result struct {
	Exit     Exit
	Duration time.Duration
	// Waited is the time spent waiting for our own streams to take the output.
	Waited time.Duration

	Interrupted bool // we were sent a signal such as SIGINT, even if the command survived it
	CutShort    bool // some output may not have reached our stdout or stderr
	Survivor    bool // a process that the command left behind still holds its output
	Abandoned   bool // we stopped waiting for an adopted process that is still running
	Typed       bool // the user typed into the terminal that the command writes to

	// Unfit, unless it is empty, says why a replay would not do what an adopted process did with its terminal.
	Unfit string

	// WriteErr is the error that made us lose output, other than a broken pipe. The command never saw
	// this error, so the caller must report it. If it is set, Exit is not a success.
	WriteErr error

	StdinTaken      bool  // the command read from a stdin that is not a StdinFile
	StdinEndedEmpty bool  // a StdinLive reached its end, with no bytes read, while the command ran
	StdinOffset     int64 // the offset of a StdinFile when the command ended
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

// CannotExecute returns a *StartError with code 126, for a program that was found but can't be run.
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

// TerminalWidth returns the number of columns of the terminal f, or zero if f is no terminal.
func TerminalWidth(f *os.File) int {
	width, _, _ := term.GetSize(int(f.Fd()))
	return max(width, 0)
}

// IsAncestor reports whether process pid is the parent, grandparent or an earlier ancestor of the
// process whose id is of. It misses an ancestor if a process between the two has exited.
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
