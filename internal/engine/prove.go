package engine

import (
	"cmp"

	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/outputs"
	"github.com/cachier-cli/cachier/internal/proof"
	"github.com/cachier-cli/cachier/internal/trace/record"
	"github.com/cachier-cli/cachier/store"
)

// prove compares a step's captured result with those of its earlier runs on the same inputs. It returns an error if
// the decision is to store nothing.
func (e *Engine) prove(k *call.Keyed, r *run, run captured) (proof.Decision, error) {
	result, doubt := run.Candidate, run.doubt
	made, redirected := outputs.MadeResult(k, result)
	if !made && k.Step.NeedsProof() {
		e.outcome.Finding = proof.NoResult
		return proof.Decision{}, unprovenError(k, doubt, "wrote no file, so it is taken for a test or a question")
	}
	ours, err := e.resultOf(result)
	if err != nil {
		return proof.Decision{}, err
	}
	earlier := make([]proof.Earlier, len(r.proofs))
	for i, c := range r.proofs {
		earlier[i].Entry = c.Entry
		earlier[i].Result, _ = outputs.ResultOf(c, nil) // It reads no streams, and so can't fail.
	}
	d := proof.Decide(proof.Run{
		Result: ours, Began: result.Stored.Add(-r.Duration), Build: k.Step.Build, Circumstances: k.Circumstances(), Redirected: redirected,
	}, earlier)

	switch d.Verdict {
	case proof.TooSoon:
		return d, unprovenError(k, doubt, "is not proven yet, because its last run was in this build or under a second ago")
	case proof.Varies:
		e.outcome.Finding, e.outcome.Differs = proof.Varied, d.Differs
		return d, unprovenError(k, doubt, "varies: "+d.Differs+" differs from an earlier run's on the same inputs")
	case proof.Proven:
		e.outcome.Finding = proof.WasProven
	case proof.First:
	}
	return d, nil
}

// disprove removes a step's earlier records and entries if it has now failed on the same inputs. Otherwise a program
// that fails at times would be proven by any two of its successes.
func (e *Engine) disprove(k *call.Keyed, t *turn, r *run) {
	if k.Step == nil || !t.finished || k.Options.CacheExit.Contains(r.Exit.Code) {
		return
	}
	earlier := make([]*entry.Entry, len(r.proofs))
	for i, c := range r.proofs {
		earlier[i] = c.Entry
	}
	if d := proof.DecideFailure(r.Exit.Code, k.Circumstances(), earlier); d.Verdict == proof.Varies {
		e.outcome.Finding, e.outcome.Differs = proof.Varied, d.Differs
		e.dropObsolete(k, t, d)
	}
}

// resultOf reads a result whose blobs are in the store.
func (e *Engine) resultOf(c call.Candidate) (proof.Result, error) {
	streams, err := e.cache.Blobs.OpenStreams(c.Streams)
	if err != nil {
		return proof.Result{}, err
	}
	defer streams.Close()
	return outputs.ResultOf(c, streams)
}

// UnprovenError says why a step that needs proof is not replayed yet.
type UnprovenError struct{ call.SkipError }

func (e UnprovenError) Unwrap() error { return e.SkipError }

func unprovenError(k *call.Keyed, doubt record.Doubt, predicate string) error {
	subject, cure := "it ", k.Step.SkipProof()
	if !k.Step.NeedsProof() {
		subject, cure = doubt.Why+", so the step ", cmp.Or(doubt.Cure, cure)
	}
	return UnprovenError{call.SkipError(subject + predicate + "; " + cure)}
}

// dropObsolete removes the records and entries that a run has superseded. If it has shown them to be wrong, they go from the remote too.
func (e *Engine) dropObsolete(k *call.Keyed, t *turn, d proof.Decision) {
	switch {
	case len(d.Obsolete) == 0:
	case d.Verdict == proof.Varies:
		_, _ = e.cache.Index.Drop(d.Obsolete, k.Event(store.Removed, "the step varies"))
		e.publish(k, t, func() error { t.remote.Withdraw(d.Obsolete); return nil })
	default:
		_, _ = e.cache.Index.Drop(d.Obsolete, store.Event{})
	}
}
