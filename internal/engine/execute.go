package engine

import (
	"cmp"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
	"github.com/cachier-cli/cachier/store"
)

// run is a command that has ended, and what is needed to store its result.
type run struct {
	tracer.Result
	recorder *artifacts.Recorder
	before   *artifacts.Before
	// unsound is why the outputs, as the run found them, rule out storing it.
	unsound error
}

// command readies the call's command. With --clean, that removes the outputs.
func (k *keyedCall) command() (proc.Command, error) {
	path, err := k.program()
	if err != nil {
		return proc.Command{}, err
	}
	if err := k.removeOutputs(); err != nil {
		return proc.Command{}, usage("", "--clean: %v", err)
	}
	return proc.Command{
		Path: path, Args: k.Args, Dir: k.Dir, Env: k.commandEnv(),
		Streams: k.Streams, Stdin: k.stdin.Stdin, PTY: k.Options.PTY, Merged: k.Step != nil && k.Step.Merged,
	}, nil
}

// execute runs the command and records it. After an error the command has not started.
func (e *Engine) execute(k *keyedCall, t *turn, m miss) (*run, error) {
	if t.watch = e.watch(k); k.Options.ReadOnly {
		return nil, skipReason("--read-only was given")
	}
	command, err := k.command()
	if err != nil {
		return nil, err
	}
	r := &run{recorder: e.newRecorder(k), before: e.cache.Blobs.Observe(k.outputs)}
	command.Env = k.nestedEnv()
	command.Record = func(s proc.Stream, p []byte) { r.recorder.Write(artifacts.Stream(s), p) }
	// Our reader may be waiting for a call that waits for us.
	command.Blocked = t.stepAside
	k.snapshot.Settle()
	r.before.Know(k.snapshot)
	endBusy := e.report.Busy("hashing")
	r.unsound = cmp.Or(k.snapshot.RecheckInPlace(e.cache.Hasher()), e.cache.Blobs.NoteContent(r.before, k.suspects.include))
	endBusy()
	if k.Options.Trace {
		// No run is sure to replace an unreadable entry. If it stays, the next call tries again.
		_, _ = e.cache.Index.Drop(m.damaged, k.event(store.Removed, "it was damaged"))
		r.Result, err = e.trace(k, command)
	} else {
		r.Result.Result, err = k.Host.Run(command)
	}
	if err == nil {
		t.ended(r.Result.Result)
	}
	return r, err
}

func (e *Engine) newRecorder(k *keyedCall) *artifacts.Recorder {
	return e.cache.Blobs.Record(int64(k.Options.InlineSize), int64(k.Options.EntrySizeLimit), e.cache.Index.Reserve)
}
