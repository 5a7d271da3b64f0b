package engine

import (
	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/explain"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/proof"
	"github.com/cachier-cli/cachier/internal/trace/record"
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

// Outcome is what became of a step.
type Outcome struct {
	// Exit and Err are as Run returns them.
	Exit proc.Exit
	Err  error

	// Hit is the entry that was replayed. If there is none, Reasons says why.
	Hit     *entry.Entry
	Reasons []explain.Reason
	// NotStored is why the step left no entry, if it ran and left none.
	NotStored error
	// Refusal is the tracer's, if it had one.
	Refusal *record.RefusalError
	// Finding is what the run showed of the step's program, and Differs is as in a proof.Decision.
	Finding proof.Finding
	Differs string
	// AuditErr says how the run differed from the entry that it was audited against, if it did.
	AuditErr error

	// Publish, if it is set, makes the changes to the remote. The step needn't wait for it.
	Publish func() error
}

// RunStep is Run for a step of a build. It tells report what it would tell the user.
func (e *Engine) RunStep(c call.Call, report cache.Reporter) Outcome {
	var o Outcome
	own := &Engine{cache: e.cache, remote: e.remote, report: report, outcome: &o}
	o.Exit, o.Err = own.Run(c)
	return o
}

// note adds to the outcome, if the call is a step.
func (e *Engine) note(add func(*Outcome)) {
	if e.outcome != nil {
		add(e.outcome)
	}
}
