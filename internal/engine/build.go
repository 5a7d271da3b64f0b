package engine

import (
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/keying"
)

// RunBuild is Run for a call whose command always runs, and whose steps are calls
// of their own. It checks the options, and has build run the command. If that
// returns an error, the command has not started.
func (e *Engine) RunBuild(c call.Call, build func(command proc.Command, answers []keying.Part) (proc.Result, error)) (proc.Exit, error) {
	// The key is made only to check the options and to ask each --key-cmd. The stdin and the arguments are left to the steps.
	given, options := call.AsGiven(c), *c.Options
	options.NoStdin, options.Key, c.Options = true, "a build", &options
	k, err := e.prepare(c)
	if err == nil {
		k, err = k.ComputeKey(e.cache, e.report)
	}
	var command proc.Command
	if err == nil {
		command, err = commandOf(&given)
	}
	var result proc.Result
	if err == nil {
		session := e.remote.Begin() // This keeps one helper running for all the steps.
		result, err = build(command, k.Answers)
		session.End()
		fsys.PassTick(e.cache.Dir, fsys.Tick)
	}
	if err != nil {
		return e.bypass(&given, err)
	}
	return result.Exit, result.WriteErr
}
