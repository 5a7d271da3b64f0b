// Package tracer runs a command under ptrace, and tells a record.Recorder what
// its system calls name.
//
// Three processes take part. cachier starts a tracer in a process group of its own,
// and starts the command through a launcher. The tracer seizes the launcher,
// which installs a seccomp filter and becomes the command. So the command is
// still cachier's own child, and the tracer can outlive cachier: without a
// tracer, every call that the filter stops at would fail.
//
// A build runs with no filter, so its drivers stop only when they fork or exec.
// When an exec has made a step, the tracer hands that process to a thread of
// its own, which asks cachier what to do. It then makes the process exit as the
// stored run did, or puts it under the filter, or lets it go.
package tracer

import (
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/record"
)

// Options says how to trace a command.
type Options struct {
	View         trace.View
	AllowSockets bool
	// ChangeLog is the file in which the tracer lists the paths that the command changes. If it is empty, no list is kept.
	ChangeLog string
}

// Result is what a traced run came to. It has either Seen or Refusal.
type Result struct {
	proc.Result
	Seen    *record.Recording
	Refusal *record.RefusalError
}

// Built is what a build came to.
type Built struct {
	proc.Result
	// Untraced is why it ran with none of its steps seen, if it did.
	Untraced error
	// Dropped is why some of its steps ran unseen, if any did.
	Dropped error
}

// Program is what a process of a build has just begun to run.
type Program struct {
	// Path is as exec was given it. For a script, Args begins with it.
	Path  string
	Args  []string
	Dir   string
	Env   proc.Env
	Umask int
}

// Step is a program that is held before its first instruction, until one of
// Trace, Exit or Release is called. Exit or Release must come in the end.
type Step struct {
	Program
	Streams proc.Streams
	// Merged says that stdout and stderr are one file.
	Merged bool
	// Descriptors is as Inherited gives it.
	Descriptors []string
	// Refusal is why it can be neither replayed nor stored, if it can't.
	Refusal *record.RefusalError
	// Gone is closed if the process ends, or is about to, while it is held.
	Gone <-chan struct{}
	Control
}

// Control decides what becomes of a Step.
type Control interface {
	// Trace runs it with the command's streams, and holds it again at its end. After an error it has not run.
	Trace(proc.Command, Options) (Result, error)
	// Exit has it end, or if it has ended lets its parent see that. It gives up its Streams.
	Exit(proc.Exit)
	// Release has it run unwatched, or if it has run is as Exit. It gives up its Streams.
	Release()
}
