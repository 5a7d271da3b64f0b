package engine

import (
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/remote"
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
	Reasons []Reason
	// Entry is the one that would answer, or that is stale.
	Entry *entry.Entry
}

// Status says whether a call would hit. It changes no entry and no output.
func (e *Engine) Status(call Call) (Status, error) {
	if err := e.cache.Open(); err != nil {
		return Status{}, err
	}
	k, err := e.keyOnly(call)
	status := Status{State: StateMiss, Key: k.key}
	switch off := call.switchedOff(); {
	case isUsage(err):
		return Status{}, err
	case err != nil:
		status.Reasons = []Reason{{Kind: ReasonUncacheable, Text: err.Error()}}
		return status, nil
	case off != nil:
		status.Reasons = []Reason{{Kind: ReasonSetting, Text: off.Error()}}
		return status, nil
	}
	found, why, m := e.find(k, miss{})
	if found.Entry != nil {
		status.Key, status.Entry = found.Key, found.Entry
	}
	if found.Entry != nil && why == nil {
		if err = e.cache.Blobs.CheckStreams(found.Streams); err == nil {
			err = e.checkRestore(k, found)
		}
		if err == nil {
			status.State = StateHit
			return status, nil
		}
		why = e.undeliverable(k, found.Entry, err)
	}
	// With --next-time, a stale entry answers before the remote is asked.
	if m.reason = why; e.asksRemote(k) && (why == nil || !why.stale || !call.Options.NextTime) {
		var offered *remote.Entry
		if offered, m = e.askRemote(*k, m); offered != nil {
			e.report.Notef("the entry is on the remote")
			if status.Entry, m.reason = offered.Entry, k.judge(offered.Entry); m.reason == nil {
				status.State = StateHit
				return status, nil
			}
		}
	}
	if m.reason != nil && m.reason.stale {
		status.State = StateStale
	}
	status.Reasons = e.explain(k, m, true)
	return status, nil
}

// askRemote finds the entry that a run would fetch. It downloads no content.
func (e *Engine) askRemote(k keyedCall, m miss) (*remote.Entry, miss) {
	session := e.remote.Begin()
	defer session.End()
	k.takesStale, k.explains = k.Options.NextTime, true
	return e.findRemote(&k, session, m)
}
