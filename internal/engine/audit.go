package engine

import (
	"cmp"
	"fmt"

	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/explain"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/outputs"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/proof"
	"github.com/cachier-cli/cachier/store"
)

// audit runs the command in place of a hit, and compares its result with the entry. It stores and uploads nothing.
func (e *Engine) audit(k *call.Keyed, t *turn, h *hit) (proc.Exit, error) {
	stored, err := outputs.ResultOf(h.Candidate, h.streams)
	h.streams.Close()
	var r *run
	if err == nil {
		r, err = e.execute(k, t, nil)
	}
	if err != nil {
		t.giveUp()
		return e.bypass(k, err)
	}
	defer r.streams.Close()

	event := k.Event(store.Audited, "the run gave the same result")
	differs, err := e.compare(k, t, r, stored)
	switch {
	case err != nil:
		event.Reason = "the run could not be compared: " + err.Error()
	case differs != "":
		event.Kind, event.Reason = store.AuditFailed, differs+" differs from the stored result"
	}
	event.Key = h.Key
	e.cache.Index.Note(event)
	e.note(func(o *Outcome) {
		o.Reasons = []explain.Reason{{Kind: explain.Setting, Name: "audit", Text: "--audit chose it"}}
	})
	if differs == "" {
		e.report.Notef("audit of %s: %s", h.Key.Short(), event.Reason)
		return r.Exit, r.WriteErr
	}

	if !k.Options.ReadOnly {
		_, _ = e.cache.Index.Drop([]digest.Key{h.Key}, k.Event(store.Removed, "it failed an audit"))
	}
	failure := hint.Errorf("the command is not repeatable, or has an input that is not in the key", "audit of %s: %s", h.Key.Short(), event.Reason)
	switch {
	case e.outcome != nil: // The build goes on, and answers for it at its end.
		e.outcome.AuditErr = failure
	case k.Options.Strict:
		return proc.Exit{}, failure
	default:
		e.report.Warn(failure)
	}
	return r.Exit, r.WriteErr
}

// compare names the first file or stream in which a run differs from a stored result. An error says why the run tells nothing.
func (e *Engine) compare(k *call.Keyed, t *turn, r *run, stored proof.Result) (differs string, err error) {
	if r.Exit.Code != stored.Exit && !r.CutShort && !r.Interrupted {
		return "the exit code", nil
	}
	if err := cmp.Or(storable(k, r), k.Recheck(e.cache.Hasher(), e.report)); err != nil {
		return "", err
	}
	draft := entry.Entry{Exit: r.Exit.Code}
	if draft.Streams, err = r.streams.Finish(); err != nil {
		return "", err
	}
	declared, err := e.cache.Blobs.List(k.Outputs, r.before)
	if err != nil {
		return "", err
	}
	draft.Outputs = declared.Outputs
	tx := e.cache.Begin()
	defer tx.Abort()
	result, err := e.capture(k, tx, r, draft, declared)
	if err == nil {
		err = t.guard.Check(result.Candidate)
	}
	if err != nil {
		return "", err
	}
	ours, err := e.resultOf(result.Candidate)
	if err != nil {
		return "", err
	}
	differs = proof.FirstDifference(stored, ours.WithoutBystanders(stored))
	if path := writtenByOnlyOne(stored, ours); differs != "" && path != "" {
		return "", fmt.Errorf("one of the two runs wrote %q, and the other found it there and left it; --clean makes them start alike", path)
	}
	return differs, nil
}

// writtenByOnlyOne returns a file that one run wrote and the other found and left alone, or "". Such runs had different
// work to do, as when make finds its target up to date, so a difference between them shows no fault.
func writtenByOnlyOne(a, b proof.Result) string {
	untouched := map[string]bool{}
	for _, f := range a.Files {
		untouched[f.Path] = f.Untouched
	}
	for _, f := range b.Files {
		if inA, both := untouched[f.Path]; both && inA != f.Untouched && f.Kind != entry.Directory {
			return f.Path
		}
	}
	return ""
}
