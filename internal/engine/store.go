package engine

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/outputs"
	"github.com/cachier-cli/cachier/internal/proof"
	"github.com/cachier-cli/cachier/internal/trace/record"
	"github.com/cachier-cli/cachier/store"
)

// surpriseError is a reason not to store a result that the user may not expect, and that is no fault of the cache's.
// It always draws a warning. Of the cache's faults only the first does, and a call.SkipError never does.
type surpriseError struct{ error }

func (s surpriseError) Unwrap() error { return s.error }

// storeRun stores the result of a run, and uploads it. draft is the entry as far as the call alone decides it.
// An error says why the result was not stored.
func (e *Engine) storeRun(k *call.Keyed, t *turn, r *run, draft entry.Entry) error {
	defer r.streams.Close()
	if err := storable(k, r); err != nil {
		e.disprove(k, t, r)
		return err
	}
	if err := k.Recheck(e.cache.Hasher(), e.report); err != nil {
		return surpriseError{err}
	}
	draft.Duration, draft.Exit, draft.StdinOffset = r.Duration, r.Exit.Code, r.StdinOffset
	draft.Stored = draft.Stored.Add(-r.Waited) // The output is as old as if its reader had taken it at once.
	draft.IgnoresStdin = draft.IgnoresStdin || k.Stdin.Live() && !r.StdinEndedEmpty
	return e.storeResult(k, t, r, draft)
}

func (e *Engine) logNotStored(k *call.Keyed, kind store.EventKind, why error) {
	e.note(func(o *Outcome) { o.NotStored = why })
	e.log(k, kind, why.Error())
	switch err := fmt.Errorf("not stored: %w", why); {
	case is[call.SkipError](why), k.Step != nil && is[surpriseError](why), k.Step != nil && is[*record.RefusalError](why):
		// The build decides which of its steps' surprises are worth a warning.
		e.report.Notef("%v", err)
	case is[surpriseError](why), is[*record.RefusalError](why), errors.Is(why, memo.ErrChanged):
		e.report.Warn(err)
	default:
		e.report.Fault(err)
	}
}

// storable returns why the way that the run ended rules out storing it, or nil.
func storable(k *call.Keyed, r *run) error {
	switch {
	case r.Refusal != nil && r.Refusal.IsDriver:
		return r.Refusal
	case r.CutShort:
		return call.SkipError("the output was cut short")
	case r.Interrupted:
		return call.SkipError("the run was interrupted")
	case r.Exit.Signal != 0:
		return call.SkipError(fmt.Sprintf("the command was killed (%v)", r.Exit.Signal))
	case !k.Options.CacheExit.Contains(r.Exit.Code):
		return call.SkipError(fmt.Sprintf("exit code %d is not in --cache-exit", r.Exit.Code))
	case r.StdinTaken, k.Stdin.ReopenedBy(k.Args):
		return surpriseError{hint.With(ErrReadStdin, call.StdinCure)}
	case r.outputsErr != nil:
		return surpriseError{r.outputsErr}
	case r.Typed:
		return surpriseError{errors.New("the command was given keys from the terminal")}
	case r.Survivor:
		return surpriseError{hint.Errorf("redirect that process's output", "the command left a process behind that holds its output")}
	case r.Refusal != nil:
		return surpriseError{r.Refusal}
	}
	return nil
}

// storeResult adds a run's streams and files to draft, commits it in one transaction, and then uploads it.
func (e *Engine) storeResult(k *call.Keyed, t *turn, r *run, draft entry.Entry) (err error) {
	if draft.Streams, err = r.streams.Finish(); errors.Is(err, artifacts.ErrTooLarge) {
		return tooLarge(k.Options)
	} else if err != nil {
		return err
	}
	declared, err := e.cache.Blobs.List(k.Outputs, r.before)
	if err != nil {
		return surpriseError{err}
	}
	draft.Outputs = declared.Outputs
	size := declared.Size + r.Seen.OutputSize()
	switch {
	case len(declared.Missing) > 0 && draft.Exit == 0:
		return surpriseError{fmt.Errorf("output %q is missing", declared.Missing[0])}
	case k.Options.SkipEmpty && draft.Streams.Stdout == 0 && !slices.ContainsFunc(draft.Outputs, holdsAny) && !r.Seen.HasOutputs():
		return call.SkipError("the result is empty, and --skip-empty was given")
	case draft.Streams.Stdout+draft.Streams.Stderr+size > int64(k.Options.EntrySizeLimit):
		return tooLarge(k.Options)
	}
	if err := e.cache.Index.Reserve(size); err != nil {
		return err
	}

	var decision proof.Decision
	var doubt record.Doubt
	item, err := e.cache.Store(func(tx *cache.Tx) (store.Item, error) {
		defer e.report.Busy("storing")()
		result, err := e.capture(k, tx, r, draft, declared)
		if err == nil {
			err = t.guard.Check(result.Candidate)
		}
		if err == nil && result.needsProof {
			doubt = result.doubt
			decision, err = e.prove(k, r, result)
		}
		if err != nil {
			return store.Item{}, err
		}
		return seal(k, result.Candidate, decision.Proof)
	})
	if err != nil {
		e.dropObsolete(k, t, decision)
		return err
	}
	e.settleCheckout(k, item.Entry)
	decision.Obsolete = slices.DeleteFunc(decision.Obsolete, func(key digest.Key) bool { return key == item.Key })
	e.dropObsolete(k, t, decision)
	if !item.IsRecord() {
		e.report.Notef("stored %s", item.Key.Short())
	}
	e.publish(k, t, func() error { return t.remote.Upload(item) })
	if item.IsRecord() {
		return unprovenError(k, doubt, "is not proven yet, and a later build must give the same result")
	}
	return nil
}

// seal gives a captured result its proof, which may be nil, and its own key. Of a run that is not proven, it keeps only the record.
func seal(k *call.Keyed, result call.Candidate, p *entry.Proof) (store.Item, error) {
	e := *result.Entry
	e.Proof = p
	if e.IsRecord() {
		e.Streams, e.TraceBlobs = entry.Streams{}, nil
	}
	plain := k.Key
	if result.Set != nil {
		plain = result.Set.Key(k.Key)
	}
	e.Key = e.OwnKey(plain)
	if e.Key != k.Key {
		e.Base = k.Key
	}
	sealed, err := entry.Seal(&e, k.Snapshot.Parts())
	return store.Item{Found: store.Found{Entry: &e}, Sealed: sealed}, err
}

// captured is the result of a run, with its blobs in a transaction.
type captured struct {
	call.Candidate
	needsProof bool
	doubt      record.Doubt
}

// capture puts a run's streams and files in the transaction, and returns draft with its trace and its checkout.
func (e *Engine) capture(k *call.Keyed, tx *cache.Tx, r *run, draft entry.Entry, declared *artifacts.Listing) (result captured, err error) {
	result.Entry = &draft
	if err := errors.Join(tx.PutStreams(r.streams), tx.Capture(declared)); err != nil {
		return result, err
	}
	var finished record.Finished
	if r.Seen != nil {
		result.Tree = k.NewTree(e.cache.Hasher())
		finished, err = r.Seen.Finish(result.Tree, k.TracedRun(&draft), tracedResult{tx, e.cache.Blobs, &draft})
		if err != nil {
			return result, err
		}
		result.Set, result.doubt = finished.Set, finished.Doubt
		result.needsProof = k.Step.NeedsProof() || k.Step != nil && finished.Doubt.Why != ""
		draft.Trace, draft.TraceBlobs = result.Set.Encode(), result.Set.Blobs()
	}
	draft.Checkout, err = outputs.CheckoutOf(k, e.cache.Blobs, result.Candidate, declared, finished.Renamed)
	return result, err
}

// tracedResult is where a recording stores its files, beside the streams and declared outputs of an entry.
type tracedResult struct {
	tx    *cache.Tx
	blobs *artifacts.Store
	entry *entry.Entry
}

func (r tracedResult) PutFile(path string) (entry.Blob, error) {
	blob, _, err := r.tx.PutFile(path)
	return blob, err
}

func (r tracedResult) Search(texts []string, files []entry.File) (map[string]string, error) {
	// With --clean, the trace leaves the declared outputs out.
	return r.blobs.Search(texts, slices.Concat(files, artifacts.Files(r.entry.Outputs)), r.entry.Streams)
}

// settleCheckout tells the user if a new entry stays in its checkout. Otherwise it removes any
// earlier entry that stayed in this checkout, which a lookup would find first.
func (e *Engine) settleCheckout(k *call.Keyed, stored *entry.Entry) {
	if stored.Checkout.Root != "" {
		e.report.Notef("the entry stays in this checkout, since %q holds its path", stored.Checkout.NamedIn)
	} else if stored.Checkout.Home != "" {
		e.report.Notef("the entry stays with this home, since %q holds its path", stored.Checkout.NamedIn)
	} else if k.Place.Shared() {
		own := entry.Checkout{Root: k.Checkout()}.Key(stored.Key)
		if _, err := e.cache.Index.Lookup(own); !errors.Is(err, store.ErrNotFound) {
			// If the removal fails, the earlier entry is still right.
			_, _ = e.cache.Index.Drop([]digest.Key{own}, k.Event(store.Removed, "a result for every checkout replaced it"))
		}
	}
}

// publish makes a change to the remote, if there is one that may be changed. For a step, it leaves that to the build.
func (e *Engine) publish(k *call.Keyed, t *turn, change func() error) {
	if !e.remote.Writes() {
		return
	}
	t.unlock() // Waiters on this machine can go on. Other machines keep waiting for the lease, since they need the upload.
	now := func() error {
		defer t.remote.End()
		err := change()
		if err != nil {
			e.log(k, store.NotUploaded, err.Error())
		}
		return err
	}
	if e.outcome == nil {
		_ = now()
	} else {
		t.publishesLater, e.outcome.Publish = true, now
	}
}

func holdsAny(o entry.Output) bool { return len(o.Files)+len(o.Removed) > 0 }

// ErrReadStdin is why a run that took bytes from a pipe is not stored.
var ErrReadStdin = errors.New("the command read its standard input, which is not in the key")

// ErrOverMaxSize is why a result that could never fit in the cache is not stored.
var ErrOverMaxSize = errors.New("the result is larger than the cache's max-size")

func tooLarge(s *config.Settings) error {
	if s.Origin("entry-size-limit").Source != config.FromDefault {
		return call.SkipError(fmt.Sprintf("the result is larger than --entry-size-limit %s", s.EntrySizeLimit))
	}
	return surpriseError{hint.Errorf("raise max-size", "%w %s", ErrOverMaxSize, s.MaxSize)}
}
