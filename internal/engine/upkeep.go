package engine

import (
	"errors"
	"slices"
	"time"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/units"
	"github.com/cachier-cli/cachier/store"
)

// Touch restarts the selected entries' freshness, and counts them. A
// --stale-after or --max-age on the command line becomes theirs.
func (e *Engine) Touch(sel Selection) (int, error) {
	list, err := e.List(sel)
	if err != nil {
		return 0, err
	}
	s := e.settings
	return e.index.Amend(keysOf(list), func(touched *entry.Entry) {
		touched.Touched = clock.Now()
		if s.StaleAfter.Set && e.askedFor("stale-after") {
			touched.StaleAfter = s.StaleAfter.Duration
		}
		if s.MaxAge.Set && e.askedFor("max-age") {
			touched.MaxAge = s.MaxAge.Duration
		}
	})
}

// Freed is what a removal came to.
type Freed struct {
	Entries int
	Bytes   int64
}

// Clear removes the selected entries. The zero selection also drops the
// remembered hashes and sweeps, so that all the space comes back.
func (e *Engine) Clear(sel Selection) (Freed, error) {
	freed, err := e.clear(sel)
	if !store.IsDiskFull(err) {
		return freed, err
	}
	if !sel.isAll() {
		return freed, orFullDisk(err)
	}
	// Recording a removal takes room, and there is none.
	left, _ := e.index.Stats()
	e.index.Wipe()
	err = e.blobs.Each(time.Now().Add(time.Hour), func(blobs []entry.Blob, _, _ int) (err error) {
		for _, b := range blobs {
			err = errors.Join(err, e.blobs.Remove(b.Digest))
		}
		return err
	})
	return Freed{freed.Entries + int(left.Entries), left.Bytes}, err
}

func orFullDisk(err error) error {
	if store.IsDiskFull(err) {
		return hint.With(err, "cachier clear --all works on a full disk")
	}
	return err
}

func (e *Engine) clear(sel Selection) (Freed, error) {
	list, err := e.List(sel)
	if err != nil {
		return Freed{}, err
	}
	before, err := e.index.Stats()
	if err != nil {
		return Freed{}, err
	}
	var freed Freed
	if freed.Entries, err = e.index.DropIf(keysOf(list), store.Event{Kind: store.Removed, Reason: "cleared"}, sel.filters); err != nil {
		return freed, err
	}
	if sel.isAll() {
		if err := errors.Join(e.index.Tidy(true), e.sweep(new(GCResult), false)); err != nil {
			return freed, err
		}
	}
	after, err := e.index.Stats()
	freed.Bytes = max(0, before.Bytes-after.Bytes)
	return freed, err
}

func (sel *Selection) isAll() bool {
	return !sel.Call && len(sel.Keys) == 0 && sel.Name == "" && len(sel.Tags) == 0 && sel.Profile == "" && !sel.Stale && !sel.OlderThan.Set
}

// GCOptions adjust one clean-up. It evicts down to the settings' limits.
type GCOptions struct {
	// OlderThan also removes the entries stored longer ago than this.
	OlderThan units.Optional
	DryRun    bool
}

func (o GCOptions) expired(row *store.Summary) bool {
	why, onlyStale := judgeAge(row.Fresh, row.Freshness)
	return why != nil && (!onlyStale || !row.NextTime) || o.OlderThan.Set && clock.Now().Sub(row.Stored) >= o.OlderThan.Duration
}

// GCResult is what a clean-up removed, or would.
type GCResult struct {
	// Expired were stale, or older than asked.
	Expired, Evicted []Summary
	// Orphans are blobs that no entry names.
	Orphans, TemporaryFiles, LockFiles int
	// Freed and Size are in bytes.
	Freed, Size int64
}

// GC removes stale entries, evicts down to the limits, and sweeps up after killed processes.
func (e *Engine) GC(o GCOptions) (GCResult, error) {
	r, err := e.gc(o)
	return r, orFullDisk(err)
}

func (e *Engine) gc(o GCOptions) (GCResult, error) {
	all, err := e.List(Selection{})
	if err != nil {
		return GCResult{}, err
	}
	before, err := e.index.Stats()
	if err != nil {
		return GCResult{}, err
	}
	r := GCResult{Expired: slices.DeleteFunc(all, func(s Summary) bool { return !o.expired(&s.Summary) })}
	if !o.DryRun {
		e.index.MarkCleanup()
		if _, err := e.index.DropIf(keysOf(r.Expired), store.Event{Kind: store.Evicted, Reason: "expired"}, o.expired); err != nil {
			return r, err
		}
		if err := e.index.Tidy(false); err != nil {
			return r, err
		}
	}
	evicted, size, err := e.index.Trim(o.DryRun, keysOf(r.Expired))
	if err != nil {
		return r, err
	}
	for i := range evicted {
		r.Evicted = append(r.Evicted, summaryOf(&evicted[i]))
	}
	r.Size, r.Freed = size, max(0, before.Bytes-size)
	return r, e.sweep(&r, o.DryRun)
}

// sweep removes what killed processes left behind.
func (e *Engine) sweep(r *GCResult, dryRun bool) error {
	r.LockFiles = e.locks.Sweep(dryRun)
	temporary, oldestWriter := e.blobs.SweepTemporary(dryRun)
	r.TemporaryFiles = temporary
	// A live process's blobs have no entry yet either.
	err := e.blobs.Each(oldestWriter, func(blobs []entry.Blob, done, total int) error {
		e.report.Progress("sweeping", int64(done), int64(total))
		orphans, err := e.index.Discard(blobs, dryRun)
		for _, b := range orphans {
			r.Orphans++
			r.Freed += b.Size
		}
		return err
	})
	if !dryRun {
		e.blobs.Shrink()
	}
	return err
}
