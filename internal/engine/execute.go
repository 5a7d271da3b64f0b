package engine

import (
	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
)

// run is a command that has ended, and what is needed to store its result.
type run struct {
	tracer.Result
	recorder *artifacts.Recorder
	before   *artifacts.Before
}

// command readies the call's command. With --clean, that removes the outputs.
func (c *call) command() (proc.Command, error) {
	path, err := proc.LookPath(c.args[0])
	if err != nil {
		return proc.Command{}, err
	}
	if err := c.removeOutputs(); err != nil {
		return proc.Command{}, usage("", "%v", err)
	}
	return proc.Command{Path: path, Args: c.args, Stdin: c.input.Stdin, PTY: c.settings.PTY}, nil
}

// execute runs the command and records it. After an error the command has not started.
func (c *call) execute() (*run, error) {
	if c.settings.ReadOnly {
		return nil, unasked("--read-only was given")
	}
	command, err := c.command()
	if err != nil {
		return nil, err
	}
	r := &run{recorder: c.newRecorder(), before: c.blobs.Observe(c.outputs)}
	command.Env = c.childEnviron()
	command.Record = func(s proc.Stream, p []byte) { r.recorder.Write(artifacts.Stream(s), p) }
	// Our reader may be waiting for a call that waits for us.
	command.Blocked = c.stepAside
	c.snapshot.Settle()
	if r.Result, err = c.launch(command); err == nil {
		c.ended(r)
	}
	return r, err
}

func (c *call) newRecorder() *artifacts.Recorder {
	return c.blobs.Record(int64(c.settings.InlineSize), int64(c.settings.EntrySizeLimit), c.index.Reserve)
}
