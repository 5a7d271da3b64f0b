package engine

import (
	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/outputs"
	"github.com/cachier-cli/cachier/internal/overlap"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace/record"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
	"github.com/cachier-cli/cachier/store"
)

// run is a command that has ended, and what is needed to store its result.
type run struct {
	tracer.Result
	// streams has recorded stdout and stderr. It must be closed.
	streams *artifacts.Recorder
	// before is the state of the declared outputs before the run. It is nil if nothing was run.
	before *artifacts.Before
	// outputsErr is why that state rules out storing the result, if it does.
	outputsErr error
	// proofs has the earlier runs with which this run is compared, if it needs proof.
	proofs []call.Candidate
}

// commandOf readies the call's command. With --clean, that removes the outputs.
func commandOf(k *call.Keyed) (proc.Command, error) {
	path, err := k.Program()
	if err != nil {
		return proc.Command{}, err
	}
	if err := outputs.Clean(k); err != nil {
		return proc.Command{}, call.Usagef("", "--clean: %v", err)
	}
	return proc.Command{
		Path: path, Args: k.Args, Dir: k.Dir, Env: k.CommandEnv(),
		Streams: k.Streams, Stdin: k.Stdin.Stdin, PTY: k.Options.PTY, Merged: k.Step != nil && k.Step.Merged, KeepTerminals: k.Step != nil,
		KeepFile: k.KeepsFile,
	}, nil
}

// execute runs the command, and records its output as it is passed on. l is the lookup that missed,
// or nil for an audit. After an error the command has not started.
func (e *Engine) execute(k *call.Keyed, t *turn, l *lookup) (*run, error) {
	t.guard = overlap.Begin(k, e.cache) // The other runs must hear of this run, even if it stores nothing.
	if k.Options.ReadOnly && l != nil {
		return nil, call.SkipError("--read-only was given")
	}
	command, err := commandOf(k)
	if err != nil {
		return nil, err
	}
	r := &run{streams: e.newRecorder(k)}
	command.Env = k.NestedEnv()
	command.Record = func(s proc.Stream, p []byte) { r.streams.Write(artifacts.Stream(s), p) }
	// The reader of our output may be waiting for a call that waits for this one.
	command.Blocked = t.stepAside

	endBusy := e.report.Busy("hashing")
	r.before, r.outputsErr = outputs.Observe(k, e.cache)
	endBusy()
	if k.Options.Trace && l != nil {
		r.proofs = l.proofs
		// A traced run may get another key than a damaged entry has, and so not replace it.
		_, _ = e.cache.Index.Drop(l.damaged, k.Event(store.Removed, "it was damaged"))
	}
	if k.Options.Trace {
		r.Result, err = e.trace(k, command, t.guard.ChangeLog())
	} else {
		r.Result.Result, err = k.Host.Run(command)
	}
	if err == nil {
		t.ended(r.Result.Result)
	}
	return r, err
}

func (e *Engine) newRecorder(k *call.Keyed) *artifacts.Recorder {
	return e.cache.Blobs.Record(int64(k.Options.InlineSize), int64(k.Options.EntrySizeLimit), e.cache.Index.Reserve)
}

// trace runs a command under the tracer, unless tracing is known to change what the command does.
// After an error the command has not started.
func (e *Engine) trace(k *call.Keyed, command proc.Command, changeLog string) (tracer.Result, error) {
	// The note goes by the command alone, whatever its environment and its inputs.
	note := digest.OfString("disturbed by tracing " + k.Snapshot.Family.String())
	disturbance := e.cache.Index.ReadNote(note)
	if disturbance != nil && !k.Options.Overwrite {
		return tracer.Result{}, &record.RefusalError{
			Reason: "tracing disturbed this command before: " + string(disturbance), Cure: "--overwrite traces it again",
		}
	}
	// --stale-after allows sockets, because the user has said how long the answer holds.
	result, err := k.Host.Trace(command, tracer.Options{
		View: k.View, AllowSockets: k.Allows("stale-after"), IgnoresDescriptors: k.Variables.IsListed(), ChangeLog: changeLog,
	})
	e.note(func(o *Outcome) { o.Refusal = result.Refusal })
	switch {
	case result.Refusal != nil && result.Refusal.IsDriver: // A driver has no filter next time, so nothing disturbs it then.
	case result.Refusal != nil && result.Refusal.Disturbed:
		e.cache.Index.WriteNote(note, []byte(result.Refusal.Reason))
	case result.Seen != nil && disturbance != nil:
		e.cache.Index.WriteNote(note, nil)
	}
	return result, err
}
