package engine

import (
	"fmt"
	"io"
	"math"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/lock"
	"github.com/cachier-cli/cachier/store"
)

// start has a detached process do a job, unless another is doing it already.
func (e *Engine) start(k *call.Keyed, job call.Job) error {
	if k.Options.ReadOnly {
		e.report.Notef("no background run: --read-only was given")
		return nil
	}
	if e.cache.Locks.Held(lock.Background, k.Key) {
		e.report.Notef("a background run is under way already")
		return nil
	}
	var copied cache.Spool
	if k.Stdin.Keyed {
		// The job gets a copy of stdin, since the caller's offset and content go on changing.
		var err error
		if copied, err = e.cache.NewSpool(); err != nil {
			return err
		}
		defer copied.Close()
		if _, err := io.Copy(io.NewOffsetWriter(copied, 0), io.NewSectionReader(k.Stdin.File(), 0, math.MaxInt64)); err != nil {
			return err
		}
	}
	e.report.Notef("starting a background run")
	return k.Host.Detach(job, copied.File)
}

// refresh starts a background run to replace a stale entry.
func (e *Engine) refresh(k *call.Keyed, old *entry.Entry) {
	if err := e.start(k, call.Job{Key: k.Key, Refresh: true, IgnoresStdin: old.IgnoresStdin}); err != nil {
		e.log(k, store.RefreshFailed, err.Error())
		e.report.Fault(fmt.Errorf("can't refresh the entry: %w", err))
	}
}

// warm starts a background run, unless the call has a fresh entry.
func (e *Engine) warm(k *call.Keyed) error {
	if h, _ := e.newLookup(k, mode{dryRun: true, ignoresOutputs: true}).local(); h != nil {
		e.report.Notef("nothing to warm: %s is fresh", k.Key.Short())
		return nil
	}
	if _, err := k.LookPath(k.Args[0]); err != nil {
		return err
	}
	if err := e.start(k, call.Job{Key: k.Key}); err != nil {
		e.report.Fault(fmt.Errorf("can't warm the cache: %w", err))
	}
	return nil
}

// RunJob is the work of the detached process. Nobody waits for it, so it puts its failure in the log.
func (e *Engine) RunJob(c call.Call, job call.Job) {
	options := *c.Options
	options.Strict, c.Options = false, &options // The run repairs any damage.
	k, err := e.prepare(c)
	defer k.Stdin.Close() //nolint:staticcheck // There may be a spool even after an error.
	k.Key = job.Key
	if err == nil {
		err = e.runQueued(k, job)
	}
	if err != nil {
		e.log(&k, store.RefreshFailed, err.Error())
	}
}

// runQueued waits for a free worker, and then runs the job unless someone has stored its result meanwhile.
func (e *Engine) runQueued(k call.Keyed, job call.Job) error {
	claim, err := e.cache.Locks.Try(lock.Background, holderOf(&k))
	if claim == nil {
		return err
	}
	defer claim.Release()
	worker, err := e.cache.Locks.Worker(k.Options.MaxWorkers)
	if err != nil {
		return err
	}
	defer worker.Release()

	// The inputs may have changed while the job was queued.
	if k, err = k.ComputeKey(e.cache, e.report); err != nil {
		return err
	}
	t := e.newTurn(&k)
	defer t.end()
	l := e.newLookup(&k, mode{ignoresOutputs: true})
	h, err := l.awaitHit(t)
	if h != nil {
		h.streams.Close()
	}
	if h != nil || err != nil {
		return err
	}
	limits, failure := noAgeLimits, store.NotStored
	if job.Refresh {
		failure = store.RefreshFailed
		if l.best.Entry != nil {
			limits = l.best.Freshness // A caller with no limits of its own went by these, and must find them again.
		}
	}
	r, err := e.execute(&k, t, l)
	if err != nil {
		return err
	}
	result := k.NewEntry(limits)
	result.IgnoresStdin = job.IgnoresStdin && job.Key == k.Key
	if err := e.storeRun(&k, t, r, result); err != nil {
		e.logNotStored(&k, failure, err)
	} else if job.Refresh {
		e.log(&k, store.Refreshed, "the entry was stale")
	}
	return nil
}
