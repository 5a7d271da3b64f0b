package engine

import (
	"errors"
	"fmt"
	"os"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
	"github.com/cachier-cli/cachier/store"
)

// launch runs the command, traced if the call is. After an error it has not started.
func (c *call) launch(command proc.Command) (tracer.Result, error) {
	if !c.settings.Trace {
		result, err := proc.Run(command)
		return tracer.Result{Result: result}, err
	}
	if err := tracer.Available(); err != nil {
		return tracer.Result{}, err
	}
	c.dropDamaged()
	// What tracing disturbs is the command, whatever its environment and its inputs.
	note := digest.OfString("disturbed by tracing " + c.snapshot.Family.String())
	disturbance := string(c.index.Recall(note))
	if disturbance != "" && disturbance != undisturbed && !c.settings.Overwrite {
		return tracer.Result{}, hint.With(fmt.Errorf("tracing disturbed this command before: %s", disturbance), "--overwrite traces it again")
	}
	// The user who says how long a result lasts has owned that it comes from outside.
	result, err := tracer.Run(command, tracer.Options{View: c.view(), AllowSockets: c.askedFor("stale-after")})
	if result.Seen != nil {
		result.Seen.PinIfNamed(append(trace.Environment(userEnviron(), c.settings.IgnoreEnvs), command.Args[1:]...))
		if result.Refusal = result.Seen.UsedNoisyPath(os.Getenv); result.Refusal != nil {
			result.Seen = nil
		}
	}
	switch {
	case result.Refusal != nil && result.Refusal.Disturbed:
		c.index.Remember(note, []byte(result.Refusal.Reason))
	case result.Seen != nil && disturbance != "":
		c.index.Remember(note, []byte(undisturbed))
	}
	return result, err
}

const undisturbed = "-"

// unaccounted returns why a run's trace doesn't tell all that it did, if it doesn't.
func unaccounted(r *run) error {
	if r.Refusal == nil {
		return nil
	}
	if r.Refusal.Socket {
		return hint.With(r.Refusal, "if what comes from there may be reused for a time, say how long with --stale-after")
	}
	return r.Refusal
}

// captureTraced stores the files that a traced run wrote, and completes e with its observations.
func (c *call) captureTraced(e *entry.Entry, r *run) error {
	if r.Seen == nil {
		return nil
	}
	set, err := r.Seen.Complete(c.newTree(), func(path string) (entry.Blob, error) {
		blob, _, err := c.blobs.PutFile(path)
		return blob, err
	})
	if _, ok := errors.AsType[*trace.UnaccountedError](err); ok {
		return surprise{err}
	} else if err != nil {
		return err
	}
	e.Base, e.Key, e.Trace, e.TraceBlobs = c.key, set.Key(c.key), set.Encode(), set.Blobs()
	return nil
}

// dropDamaged removes the call's unreadable entries, which no run is sure to replace.
func (c *call) dropDamaged() {
	if keys := c.tracing.damaged; len(keys) > 0 {
		_, _ = c.index.Drop(keys, c.event(store.Removed, "it was damaged")) // or else the next call tries again
	}
}
