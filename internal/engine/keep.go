package engine

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/store"
)

// surprise is a reason not to store that is the call's doing, and not the cache's.
type surprise struct{ error }

func (s surprise) Unwrap() error { return s.error }

// keep completes result with what a run did, and stores it, or says why not.
func (e *Engine) keep(k *keyedCall, t *turn, r *run, result *entry.Entry) error {
	defer r.recorder.Close()
	if err := k.storable(r); err != nil {
		return err
	}
	if err := e.recheck(k); err != nil {
		return surprise{err}
	}
	result.Duration, result.Exit, result.StdinOffset = r.Duration, r.Exit.Code, r.StdinOffset
	result.Stored = result.Stored.Add(-r.Waited) // the output is as old as if it had been read at once
	result.IgnoresStdin = result.IgnoresStdin || k.stdin.live() && !r.StdinEndedEmpty
	return e.save(k, t, r, result)
}

func (e *Engine) noteNotStored(k *keyedCall, kind store.EventKind, why error) {
	e.log(k, kind, why.Error())
	switch err := fmt.Errorf("not stored: %w", why); {
	case is[skipReason](why):
		e.report.Notef("%v", err)
	case is[surprise](why):
		e.report.Warn(err)
	default:
		e.report.Fault(err)
	}
}

// storable returns nil if the run went as any other with the same key would.
func (k *keyedCall) storable(r *run) error {
	switch {
	case r.CutShort:
		return skipReason("the output was cut short")
	case r.Interrupted:
		return skipReason("the run was interrupted")
	case r.Exit.Signal != 0:
		return skipReason(fmt.Sprintf("the command was killed (%v)", r.Exit.Signal))
	case !k.Options.CacheExit.Contains(r.Exit.Code):
		return skipReason(fmt.Sprintf("exit code %d is not in --cache-exit", r.Exit.Code))
	case r.StdinTaken, k.stdin.reopenedBy(k.Args):
		return surprise{hint.Errorf(stdinCure, "the command read its standard input, which is not in the key")}
	case r.unsound != nil:
		return surprise{r.unsound}
	case r.Typed:
		return surprise{errors.New("the command was given keys from the terminal")}
	case r.Survivor:
		return surprise{hint.Errorf("redirect that process's output", "the command left a process behind that holds its output")}
	case r.Refusal != nil:
		return surprise{r.Refusal}
	}
	return nil
}

// recheck returns nil if all that the key was made from is as it was.
func (e *Engine) recheck(k *keyedCall) error {
	if err := e.recheckFiles(k); err != nil {
		return err
	}
	return k.recheckKeyCmds()
}

func (e *Engine) recheckFiles(k *keyedCall) error {
	defer e.report.Busy("hashing")()
	if err := k.stdin.recheck(); err != nil {
		return err
	}
	return k.snapshot.Recheck(e.cache.Hasher())
}

// newEntry begins the call's entry. It has the given limits where the call has none.
func (k *keyedCall) newEntry(limits entry.Freshness) *entry.Entry {
	s := k.Options
	return &entry.Entry{
		Format: k.format(), Key: k.key, Family: k.snapshot.Family, Stored: clock.Now(), Freshness: k.freshness(limits),
		Labels: entry.Labels{Name: k.name(), Tags: slices.Compact(slices.Sorted(slices.Values(s.Tags))), Profile: s.Profile, Command: k.Args, Dir: k.Dir},
	}
}

// save adds a run's streams and outputs to result, commits it, and uploads it.
func (e *Engine) save(k *keyedCall, t *turn, r *run, result *entry.Entry) (err error) {
	if result.Streams, err = r.recorder.Finish(); errors.Is(err, artifacts.ErrTooLarge) {
		return tooLarge(k.Options)
	} else if err != nil {
		return err
	}
	outputs, err := e.cache.Blobs.List(k.outputs, r.before)
	if err != nil {
		return surprise{err}
	}
	switch size := outputs.Size + r.Seen.OutputSize(); {
	case len(outputs.Missing) > 0 && result.Exit == 0:
		return surprise{fmt.Errorf("output %q is missing", outputs.Missing[0])}
	case k.Options.SkipEmpty && result.Streams.Stdout == 0 && !slices.ContainsFunc(outputs.Outputs, holdsAny) && !r.Seen.HasOutputs():
		return skipReason("the result is empty, and --skip-empty was given")
	case result.Streams.Stdout+result.Streams.Stderr+size > int64(k.Options.EntrySizeLimit):
		return tooLarge(k.Options)
	default:
		if err := e.cache.Index.Reserve(size); err != nil {
			return err
		}
	}
	result.Outputs = outputs.Outputs
	item, err := e.cache.Commit(func() (store.Item, error) {
		defer e.report.Busy("storing")()
		result.Base, result.Key, result.Checkout = digest.Key{}, k.key, entry.Checkout{} // this may be a second try
		if err := errors.Join(r.recorder.Publish(), e.cache.Blobs.Capture(outputs), e.captureTraced(k, r.Seen, result)); err != nil {
			return store.Item{}, err
		}
		if err := e.checkAlone(k, t.watch, result); err != nil {
			return store.Item{}, err
		}
		if err := e.tieToCheckout(k, result, outputs); err != nil {
			return store.Item{}, err
		}
		sealed, err := entry.Seal(result, k.snapshot.Parts())
		return store.Item{Found: store.Found{Entry: result}, Sealed: sealed}, err
	})
	if err != nil {
		return err
	}
	e.report.Notef("stored %s", result.Key.Short())
	if e.noteCheckout(k, result); e.remote.Writes() {
		t.unlock() // this machine's waiters needn't sit through the upload; those of others must
		if k.Step != nil {
			k.Step.Stored()
		}
		if err := t.remote.Upload(item); err != nil {
			e.log(k, store.NotUploaded, err.Error())
		}
	}
	return nil
}

func holdsAny(o entry.Output) bool { return len(o.Files)+len(o.Removed) > 0 }

func tooLarge(s *config.Settings) error {
	if s.Origin("entry-size-limit").Source != config.FromDefault {
		return skipReason(fmt.Sprintf("the result is larger than --entry-size-limit %s", s.EntrySizeLimit))
	}
	return surprise{fmt.Errorf("the result is larger than the cache's max-size %s", s.MaxSize)}
}
