package engine

import (
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/explain"
)

// State is whether a call would hit.
type State string

// The states.
const (
	StateHit   State = "hit"
	StateStale State = "stale"
	StateMiss  State = "miss"
)

// Status is what a call would come to, and why.
type Status struct {
	State   State
	Key     digest.Key // zero if the call can have none
	Reasons []explain.Reason
	// Entry is the one that would answer, or that is stale.
	Entry *entry.Entry
}

// Status says whether a call would hit. It changes no entry and no output.
func (e *Engine) Status(c call.Call) (Status, error) {
	if err := e.cache.Open(); err != nil {
		return Status{}, err
	}
	k, err := e.keyOnly(c)
	status := Status{State: StateMiss, Key: k.Key}
	switch off := c.SwitchedOff(); {
	case call.IsUsage(err):
		return Status{}, err
	case err != nil:
		status.Reasons = []explain.Reason{{Kind: explain.Uncacheable, Text: err.Error()}}
		return status, nil
	case off != nil:
		status.Reasons = []explain.Reason{{Kind: explain.Setting, Text: off.Error()}}
		return status, nil
	}
	l := e.newLookup(k, mode{dryRun: true, takesStale: c.Options.NextTime})
	h, err := l.once()
	if l.best.Entry != nil {
		status.Key, status.Entry = l.best.Key, l.best.Entry
	}
	if h != nil {
		status.Entry, l.miss.Reason = h.Entry, h.stale
	}
	switch why := l.miss.Reason; {
	case h != nil && why == nil:
		status.State = StateHit
		return status, nil
	case why != nil && why.OnlyStale:
		status.State = StateStale
	}
	status.Reasons = l.reasons(true)
	return status, err
}
