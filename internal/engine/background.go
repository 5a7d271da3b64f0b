package engine

import (
	"fmt"
	"io"
	"math"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/lock"
	"github.com/cachier-cli/cachier/store"
)

// Job is a run that another process makes for a call, in the background.
type Job struct {
	Key digest.Key
	// Refresh says that it replaces a stale entry, and IgnoresStdin that this was known to ignore its stdin.
	Refresh, IgnoresStdin bool
}

// start has a detached process do a job, unless one is at it.
func (e *Engine) start(k *keyedCall, job Job) error {
	if k.Options.ReadOnly {
		e.report.Notef("no background run: --read-only was given")
		return nil
	}
	if e.cache.Locks.Held(lock.Background, k.key) {
		e.report.Notef("a background run is under way already")
		return nil
	}
	var copied cache.Spool
	if k.stdin.keyed {
		// It gets a copy, since the caller's offset and content go on changing.
		var err error
		if copied, err = e.cache.NewSpool(); err != nil {
			return err
		}
		defer copied.Close()
		if _, err := io.Copy(io.NewOffsetWriter(copied, 0), io.NewSectionReader(k.stdin.File(), 0, math.MaxInt64)); err != nil {
			return err
		}
	}
	e.report.Notef("starting a background run")
	return k.Host.Detach(job, copied.File)
}

func (e *Engine) refresh(k *keyedCall, old *entry.Entry) {
	if err := e.start(k, Job{Key: k.key, Refresh: true, IgnoresStdin: old.IgnoresStdin}); err != nil {
		e.log(k, store.RefreshFailed, err.Error())
		e.report.Fault(fmt.Errorf("can't refresh the entry: %w", err))
	}
}

func (e *Engine) warm(k *keyedCall) error {
	if found, why, _ := e.find(k, miss{}); found.Entry != nil && why == nil && e.cache.Blobs.CheckStreams(found.Streams) == nil {
		e.report.Notef("nothing to warm: %s is fresh", k.key.Short())
		return nil
	}
	if _, err := k.lookPath(k.Args[0]); err != nil {
		return err
	}
	if err := e.start(k, Job{Key: k.key}); err != nil {
		e.report.Fault(fmt.Errorf("can't warm the cache: %w", err))
	}
	return nil
}

// RunJob is the detached process's work. Nobody waits for it, so it puts its failure in the log.
func (e *Engine) RunJob(call Call, job Job) {
	options := *call.Options
	options.Strict, call.Options = false, &options // the run repairs any damage
	k, err := e.prepare(call)
	defer k.stdin.spool.Close() //nolint:staticcheck // prepare may leave one even with an error
	if k.key, k.takesStale = job.Key, false; err == nil {
		err = e.runQueued(k, job)
	}
	if err != nil {
		e.log(&k, store.RefreshFailed, err.Error())
	}
}

func (e *Engine) runQueued(k keyedCall, job Job) error {
	claim, err := e.cache.Locks.Try(lock.Background, k.holder())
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
	if k, err = e.computeKey(k); err != nil {
		return err
	}
	t := e.newTurn(&k)
	defer t.end()
	h, m, err := e.awaitHit(&k, t, leaveOutputs)
	if h != nil {
		h.streams.Close()
	}
	if h != nil || err != nil {
		return err
	}
	limits, failure := forEver, store.NotStored
	if job.Refresh {
		failure = store.RefreshFailed
		if old, _, _ := e.find(&k, miss{}); old.Entry != nil {
			limits = old.Freshness // a caller with no limits of its own went by these, and must find them again
		}
	}
	r, err := e.execute(&k, t, m)
	if err != nil {
		return err
	}
	result := k.newEntry(limits)
	result.IgnoresStdin = job.IgnoresStdin && job.Key == k.key
	if err := e.keep(&k, t, r, result); err != nil {
		e.noteNotStored(&k, failure, err)
	} else if job.Refresh {
		e.log(&k, store.Refreshed, "the entry was stale")
	}
	return nil
}
