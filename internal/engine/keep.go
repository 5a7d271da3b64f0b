package engine

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/store"
)

// surprise is a reason not to store that is the call's doing, and not the cache's.
type surprise struct{ error }

func (s surprise) Unwrap() error { return s.error }

// keep stores a run's result, or says why not.
func (c *call) keep(r *run) {
	defer r.recorder.Close()
	err := c.storable(r)
	if err == nil {
		e := c.newEntry()
		e.Duration, e.Exit, e.StdinOffset = r.Duration, r.Exit.Code, r.StdinOffset
		e.IgnoresStdin = c.input.live() && !r.StdinEndedEmpty || c.job.keepsMark(c.key)
		if err = c.save(e, r); err == nil {
			return
		}
	}
	kind := store.NotStored
	if c.job.kind == jobRefresh {
		kind = store.RefreshFailed
	}
	c.log(kind, err.Error())
	_, expected := errors.AsType[unasked](err)
	_, surprising := errors.AsType[surprise](err)
	switch err = fmt.Errorf("not stored: %w", err); {
	case expected:
		c.notef("%v", err)
	case surprising:
		c.report.Warn(err)
	default:
		c.fault(err)
	}
}

// storable returns nil if the run is what any other with the same key would be.
func (c *call) storable(r *run) error {
	switch {
	case r.CutShort:
		return unasked("the output was cut short")
	case r.Interrupted:
		return unasked("the run was interrupted")
	case r.Exit.Signal != 0:
		return unasked(fmt.Sprintf("the command was killed (%v)", r.Exit.Signal))
	case !c.settings.CacheExit.Contains(r.Exit.Code):
		return unasked(fmt.Sprintf("exit code %d is not in --cache-exit", r.Exit.Code))
	case r.StdinTaken, c.reopensStdin():
		return surprise{errStdinTaken}
	case c.turn.alongside && (len(c.outputs) > 0 || r.Seen.HasOutputs()):
		return unasked("another run of this call may have been writing the same outputs")
	case r.Typed:
		return surprise{errors.New("the command was given keys from the terminal")}
	case r.Survivor:
		return surprise{hint.With(errors.New("the command left a process behind that holds its output"), "redirect that process's output")}
	}
	if err := unaccounted(r); err != nil {
		return surprise{err}
	}
	for _, recheck := range []func() error{c.input.recheck, c.recheckInputs, c.recheckKeyCmds} {
		if err := recheck(); err != nil {
			return surprise{err}
		}
	}
	return nil
}

func (c *call) recheckInputs() error { return c.snapshot.Recheck(c.hasher()) }

func (c *call) newEntry() *entry.Entry {
	return &entry.Entry{Key: c.key, Family: c.snapshot.Family, Stored: clock.Now(), Freshness: c.freshness(*cmp.Or(c.inherited, &forEver)), Labels: c.labels()}
}

// save adds a run's streams and outputs to e, and commits it.
func (c *call) save(e *entry.Entry, r *run) (err error) {
	if e.Streams, err = r.recorder.Finish(); err != nil {
		return c.orTooLarge(err)
	}
	outputs, err := c.blobs.List(c.outputs, r.before)
	switch {
	case err != nil:
		return surprise{err}
	case len(outputs.Missing) > 0 && e.Exit == 0:
		return surprise{fmt.Errorf("output %q is missing", outputs.Missing[0])}
	case c.settings.SkipEmpty && e.Streams.Stdout == 0 && len(outputs.Missing) == len(c.outputs) && !r.Seen.HasOutputs():
		return unasked("the result is empty, and --skip-empty was given")
	case e.Streams.Stdout+e.Streams.Stderr+outputs.Size+r.Seen.OutputSize() > int64(c.settings.EntrySizeLimit):
		return c.orTooLarge(artifacts.ErrTooLarge)
	}
	e.Outputs = outputs.Outputs
	item, err := c.commit(outputs.Size+r.Seen.OutputSize(), func() (store.Item, error) {
		if err := errors.Join(r.recorder.Publish(), c.blobs.Capture(outputs), c.captureTraced(e, r)); err != nil {
			return store.Item{}, err
		}
		sealed, err := entry.Seal(e, c.snapshot.Parts())
		return store.Item{Found: store.Found{Entry: e}, Sealed: sealed}, err
	})
	if err != nil {
		return err
	}
	if c.job.kind == jobRefresh {
		c.log(store.Refreshed, "the entry was stale")
	}
	c.notef("stored %s", e.Key.Short())
	c.upload(item)
	return nil
}

func (c *call) orTooLarge(err error) error {
	if !errors.Is(err, artifacts.ErrTooLarge) {
		return err
	}
	if limit := c.settings.EntrySizeLimit; c.settings.Origin("entry-size-limit").Source != config.FromDefault {
		return unasked(fmt.Sprintf("the result is larger than --entry-size-limit %s", limit))
	}
	return surprise{fmt.Errorf("the result is larger than the cache's max-size %s", c.settings.MaxSize)}
}

// commit makes room for size bytes, has write store an entry's blobs, and
// publishes the entry. If that fails, it leaves no blob behind.
func (e *Engine) commit(size int64, write func() (store.Item, error)) (item store.Item, err error) {
	if err := e.index.Reserve(size); err != nil {
		return item, err
	}
	for range 3 {
		if item, err = write(); err != nil {
			break
		}
		if err = e.index.Commit(item); errors.Is(err, store.ErrReset) {
			e.fault(err)
		} else if !errors.Is(err, store.ErrVanished) {
			break
		}
	}
	e.settleBlobs(err != nil)
	return item, err
}

// settleBlobs forgets the blobs just written. With discard, it removes those that no entry names.
func (e *Engine) settleBlobs(discard bool) {
	added := e.blobs.TakeAdded()
	if !discard || len(added) == 0 {
		return
	}
	blobs := make([]entry.Blob, len(added))
	for i, d := range added {
		blobs[i].Digest = d
	}
	// What stays is for gc.
	_, _ = e.index.Discard(blobs, false)
}
