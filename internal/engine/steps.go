package engine

import (
	"time"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/keying"
)

// Step is what a call has besides, when it is a program that a build has started already.
type Step struct {
	// Program is the path that it was started by.
	Program string
	// Merged says that its stdout and stderr are one file.
	Merged bool
	// Answers are the build's, to its --key-cmd commands.
	Answers []keying.Part
	// Refusal is why it can't be cached, if it can't.
	Refusal error
	// Gone is closed when nobody waits for it any more.
	Gone <-chan struct{}
	// Replayed is told of a hit. Stored is told that only the upload is left, and the streams are done with.
	Replayed func(saved time.Duration)
	Stored   func()
}

// gone reports whether the call is a step that was killed. s may be nil.
func (s *Step) gone() bool {
	if s == nil {
		return false
	}
	select {
	case <-s.Gone:
		return true
	default:
		return false
	}
}

// parts is what being a step adds to the key. s may be nil.
func (s *Step) parts() []keying.Part {
	if s == nil || !s.Merged {
		return nil
	}
	return []keying.Part{{Kind: keying.Flag, Name: "2>&1"}}
}

// Reporting returns the same engine, with another way to tell the user of a call.
func (e *Engine) Reporting(r cache.Reporter) *Engine { return &Engine{e.cache, e.remote, r} }

// RunBuild is Run for a call whose command always runs, and whose steps are calls
// of their own. It checks the options, and has build run the command. If that
// returns an error, the command has not started.
func (e *Engine) RunBuild(call Call, build func(command proc.Command, answers []keying.Part) (proc.Result, error)) (proc.Exit, error) {
	// Its stdin and its arguments are the steps' business.
	given, options := asGiven(call), *call.Options
	options.NoStdin, options.Key, call.Options = true, "a build", &options
	k, err := e.prepare(call)
	if err == nil {
		k, err = e.computeKey(k)
	}
	var command proc.Command
	if err == nil {
		command, err = given.command()
	}
	var result proc.Result
	if err == nil {
		session := e.remote.Begin() // so that one helper serves every step
		result, err = build(command, k.answers)
		session.End()
		fsys.PassTick(e.cache.Dir, fsys.Tick)
	}
	if err != nil {
		return e.bypass(&given, err)
	}
	return result.Exit, result.WriteErr
}
