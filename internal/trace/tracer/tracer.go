// Package tracer runs a command under ptrace, and tells a trace.Recorder what
// its system calls name.
//
// Three processes take part. cachier starts a watcher in a process group of its own,
// and starts the command through a launcher. The watcher seizes the launcher,
// which installs a seccomp filter and becomes the command. So the command is
// still cachier's own child, and the watcher can outlive cachier: without a
// tracer, every call that the filter stops at would fail.
package tracer

import (
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace"
)

// Options says how to trace a command.
type Options struct {
	View         trace.View
	AllowSockets bool
}

// Result is what a traced run came to. It has either Seen or Refusal.
type Result struct {
	proc.Result
	Seen    *trace.Recording
	Refusal *trace.UnaccountedError
}
