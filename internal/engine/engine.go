// Package engine is the path of a call: look it up and replay it, or else wait for its turn, run it and store it.
//
// Engine.answer, in run.go, is the main path. The rules that it applies on the way are in other packages: call makes the
// key, outputs and overlap guard the files, explain words the reasons, and cache and tier hold the entries.
//
// The engine reads nothing of its own process and prints nothing, so one Engine can serve many calls at once. Only three
// things change while a call is answered: its lookup, which gathers what the entries have shown; its turn,
// which holds its lock and its lease; and the transaction that stores its result.
package engine

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/outputs"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/tier"
	"github.com/cachier-cli/cachier/store"
)

// Engine answers calls from one cache.
type Engine struct {
	cache  *cache.Cache
	remote *tier.Tier
	report cache.Reporter
	// outcome is filled in as a call is answered. It is nil unless this Engine is the copy that answers one step.
	outcome *Outcome
}

// New returns an engine, which opens the cache when a call first needs it.
func New(c *cache.Cache) *Engine { return &Engine{cache: c, remote: tier.New(c), report: c.Report} }

// parse reads a call's paths, and checks that --clean may remove its outputs.
func (e *Engine) parse(c call.Call) (call.Keyed, error) {
	k, err := call.Parse(c, e.report)
	if err != nil {
		return k, err
	}
	return k, outputs.CheckClean(&k)
}

// prepare opens the cache for a call that may run, and examines its stdin. With an error it returns as much of the call
// as it has read, which is enough to run it uncached. The caller must close the result's Stdin.
func (e *Engine) prepare(c call.Call) (call.Keyed, error) {
	if !c.Options.Enabled { // Not even --clean applies.
		return call.AsGiven(c), c.SwitchedOff()
	}
	k, err := e.parse(c)
	if err = cmp.Or(err, c.SwitchedOff()); err != nil {
		return k, err
	}
	if err := e.remote.CheckURL(); err != nil {
		return k, call.Usagef("", "%v", err)
	}
	if err := e.cache.Open(); err != nil {
		return k, err
	}
	if c.Step != nil && c.Step.Refusal != nil {
		return k, c.Step.Refusal
	}
	return k.WithStdin(e.cache)
}

// keyOnly makes the key of a call whose command won't run.
func (e *Engine) keyOnly(c call.Call) (*call.Keyed, error) {
	k, err := e.parse(c)
	if err == nil {
		k, err = k.WithStdinHashed(e.cache)
	}
	if err == nil {
		k, err = k.ComputeKey(e.cache, e.report)
	}
	if missing, ok := errors.AsType[*proc.StartError](err); ok {
		err = noProgramError{missing.Name, missing.Err}
	}
	return &k, err
}

// noProgramError says that a call has no key because its program can't be found.
// Where nothing is run, that is the answer "no", and not exit code 127.
type noProgramError struct {
	name  string
	cause error
}

func (e noProgramError) Error() string        { return fmt.Sprintf("program %q: %v", e.name, e.cause) }
func (e noProgramError) Is(target error) bool { return target == cache.ErrNoEntry }

// log puts an event of a call in the log, if the cache is open.
func (e *Engine) log(k *call.Keyed, kind store.EventKind, reason string) {
	if e.cache.Index != nil {
		e.cache.Index.Note(k.Event(kind, reason))
	}
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}
