// Package tracer runs a command under ptrace, and tells a record.Recorder which files its system calls name. In this
// package, a "call" is a system call.
//
// Three processes take part in Run. cachier starts a tracer in a process group of its own, and starts the command
// through a launcher. Both are cachier's own executable, in a hidden mode. The tracer attaches to the launcher, which
// installs a seccomp filter and then execs the command. So the command is still cachier's own child, and the tracer can
// outlive cachier. That matters if the command leaves a daemon, because without a tracer every call that the filter
// stops at would fail.
//
// The filter stops a thread only at the calls in the table in calls.go. At each stop, the call's handler reads the
// arguments and tells the Recorder. When the command has ended, the tracer sends cachier a report, which is either a
// recording or the reason why the run can't be stored.
//
// RunBuild runs a build with no filter, so its drivers, such as make and sh, stop only when they fork, exec or get a
// signal. When an exec starts a program that is a step, the tracer hands that process to a separate thread, which asks
// cachier what to do. The thread then makes the process exit as the stored run did, or puts it under the filter and
// records it, or lets it run untraced.
package tracer

import (
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/steps/choice"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/record"
)

// Options says how to trace a command.
type Options struct {
	View         trace.View
	AllowSockets bool
	// IgnoresDescriptors says that the command is known not to use a descriptor above stderr, except by opening its path.
	IgnoresDescriptors bool
	// ChangeLog is the file in which the tracer lists the paths that the command changes. If it is empty, no list is kept.
	ChangeLog string
}

// Result is the outcome of a traced run. It has either the recording, in Seen, or a Refusal.
type Result struct {
	proc.Result
	Seen    *record.Recording
	Refusal *record.RefusalError
}

// Built is the outcome of a build.
type Built struct {
	proc.Result
	// Untraced is nil unless the tracer could not follow the build, so that no step was cached. It gives the cause.
	Untraced error
	// Dropped is nil unless some steps ran without being given to serve. It gives the cause.
	Dropped error
}

// Program is what a process of a build has just begun to run.
type Program struct {
	// Path is the file that was given to exec. For a script, Args begins with that path.
	Path  string
	Args  []string
	Dir   string
	Env   proc.Env
	Umask int
	Class choice.Class
	// Processors is how many the process may use.
	Processors int
	// Executable and ExecutableArgs are what the process runs. For a script they are those of its interpreter.
	Executable     string
	ExecutableArgs []string
}

// Step is a process of a build that the tracer holds before its program's first instruction. It stays held until Trace,
// Exit or Release is called. Whoever gets a Step must call Exit or Release in the end, even after Trace.
type Step struct {
	Program
	Streams proc.Streams
	// Merged says that stdout and stderr are one file.
	Merged bool
	// Descriptors describes the files that the process has open above stderr, in the form that Inherited returns.
	Descriptors []string
	// Refusal, if it is not nil, is why the step can be neither replayed nor stored.
	Refusal *record.RefusalError
	// OddDescriptor, if it is not nil, is the Refusal for a step that may use a pipe, socket or device that a driver gave it.
	OddDescriptor *record.RefusalError
	// Gone is closed if the process ends, or is about to, while it is held.
	Gone <-chan struct{}
	Control
}

// Control decides what becomes of a Step.
type Control interface {
	// Trace runs the step with the command's streams and records it. When the process has ended, its parent is kept
	// from seeing that until Exit or Release. After an error the step has not run.
	Trace(proc.Command, Options) (Result, error)
	// Exit makes the process end with the given status, without running its program. After Trace, it lets the parent
	// see how the process really ended. It closes the step's Streams.
	Exit(proc.Exit)
	// Release lets the process run untraced. After Trace, it does what Exit does. It closes the step's Streams.
	Release()
	// Drive is Release for a program that turns out to be a driver, so the programs that it starts may be steps.
	// From then on the tracer also takes others for drivers, without asking.
	Drive(this choice.RememberedDriver, others choice.Drivers)
}
