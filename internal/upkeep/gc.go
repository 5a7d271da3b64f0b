package upkeep

import (
	"errors"
	"slices"
	"time"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/units"
	"github.com/cachier-cli/cachier/store"
)

// Touch restarts the age of the selected entries, and returns their number. A --stale-after or --max-age that the user
// asked for replaces the entries' own.
func (c Local) Touch(sel Selection) (int, error) {
	list, err := c.List(sel)
	if err != nil {
		return 0, err
	}
	s := c.Settings
	return c.Index.Amend(keysOf(list), func(touched *entry.Entry) {
		touched.Touched = clock.Now()
		if s.StaleAfter.Set && s.AskedFor("stale-after") {
			touched.StaleAfter = s.StaleAfter.Duration
		}
		if s.MaxAge.Set && s.AskedFor("max-age") {
			touched.MaxAge = s.MaxAge.Duration
		}
	})
}

// Freed is how much a removal freed.
type Freed struct {
	Entries int
	Bytes   int64
}

// Clear removes the selected entries. The zero selection also drops the
// remembered hashes and sweeps, so that all the space comes back.
func (c Local) Clear(sel Selection) (Freed, error) {
	freed, err := c.clear(sel)
	if !store.IsDiskFull(err) {
		return freed, err
	}
	if !sel.IsAll() {
		return freed, orFullDisk(err)
	}
	// Recording a removal in the index takes room, and the disk has none. So the index is deleted whole.
	left, _ := c.Index.Stats()
	c.Index.Wipe()
	err = c.Blobs.Each(time.Now().Add(time.Hour), func(blobs []entry.Blob, _, _ int) (err error) {
		for _, b := range blobs {
			err = errors.Join(err, c.Blobs.Remove(b.Digest))
		}
		return err
	})
	return Freed{freed.Entries + int(left.Entries), left.Bytes}, err
}

// orFullDisk returns err, with a hint added if the disk is full.
func orFullDisk(err error) error {
	if store.IsDiskFull(err) {
		return hint.With(err, "cachier clear --all works on a full disk")
	}
	return err
}

func (c Local) clear(sel Selection) (Freed, error) {
	list, err := c.listWithRecords(sel)
	if err != nil {
		return Freed{}, err
	}
	before, err := c.Index.Stats()
	if err != nil {
		return Freed{}, err
	}
	var freed Freed
	cleared := store.Event{Kind: store.Removed, Reason: "cleared"}
	records := slices.DeleteFunc(slices.Clone(list), func(row Summary) bool { return !row.Unproven })
	if _, err := c.Index.Drop(keysOf(records), cleared); err != nil {
		return freed, err
	}
	if freed.Entries, err = c.Index.DropIf(keysOf(withoutRecords(list)), cleared, sel.filters); err != nil {
		return freed, err
	}
	if sel.IsAll() {
		if err := errors.Join(c.Index.Tidy(true), c.sweep(new(GCResult), false)); err != nil {
			return freed, err
		}
	}
	after, err := c.Index.Stats()
	freed.Bytes = max(0, before.Bytes-after.Bytes)
	return freed, err
}

// GCOptions adjust one clean-up. The limits on size come from the settings.
type GCOptions struct {
	// OlderThan also removes the entries stored longer ago than this.
	OlderThan units.Optional
	DryRun    bool
}

// expired reports whether the clean-up removes an entry for its age. It keeps a stale entry that --next-time may still
// use.
func (o GCOptions) expired(row *Summary) bool {
	why := cache.Expired(row.Fresh, row.Freshness)
	return why != nil && (!why.OnlyStale || !row.NextTime) || o.OlderThan.Set && clock.Now().Sub(row.Stored) >= o.OlderThan.Duration
}

// GCResult is what a clean-up removed, or in a dry run would remove.
type GCResult struct {
	// Expired were too old. Evicted were removed to meet the limits.
	Expired, Evicted []Summary
	// Orphans are blobs that no entry names.
	Orphans, TemporaryFiles, LockFiles int
	// Freed is the bytes that were freed, and Size the bytes that are left.
	Freed, Size int64
}

// GC removes stale entries, evicts down to the limits, and sweeps up after killed processes.
func (c Local) GC(o GCOptions) (GCResult, error) {
	r, err := c.gc(o)
	return r, orFullDisk(err)
}

func (c Local) gc(o GCOptions) (GCResult, error) {
	all, err := c.listWithRecords(Selection{})
	if err != nil {
		return GCResult{}, err
	}
	before, err := c.Index.Stats()
	if err != nil {
		return GCResult{}, err
	}
	r := GCResult{Expired: slices.DeleteFunc(all, func(s Summary) bool { return !o.expired(&s) })}
	if !o.DryRun {
		c.Index.MarkCleanup()
		if _, err := c.Index.DropIf(keysOf(r.Expired), store.Event{Kind: store.Evicted, Reason: "expired"}, o.expired); err != nil {
			return r, err
		}
		if err := c.Index.Tidy(false); err != nil {
			return r, err
		}
	}
	if r.Evicted, r.Size, err = c.Index.Trim(o.DryRun, keysOf(r.Expired)); err != nil {
		return r, err
	}
	r.Expired, r.Evicted, r.Freed = withoutRecords(r.Expired), withoutRecords(r.Evicted), max(0, before.Bytes-r.Size)
	return r, c.sweep(&r, o.DryRun)
}

// sweep removes what killed processes left behind.
func (c Local) sweep(r *GCResult, dryRun bool) error {
	r.LockFiles = c.Locks.Sweep(dryRun)
	temporary, oldestWriter := c.Blobs.SweepTemporary(dryRun)
	r.TemporaryFiles = temporary
	// A live process's new blobs have no entry yet, so only older blobs can be orphans.
	err := c.Blobs.Each(oldestWriter, func(blobs []entry.Blob, done, total int) error {
		c.Report.Progress("sweeping", int64(done), int64(total))
		orphans, err := c.Index.Discard(blobs, dryRun)
		for _, b := range orphans {
			r.Orphans++
			r.Freed += b.Size
		}
		return err
	})
	if !dryRun {
		c.Blobs.Shrink()
	}
	return err
}

// CleanUp runs GC as the periodic background job. It does nothing if another process is running that job.
func (c Local) CleanUp() error {
	if err := c.Open(); err != nil {
		return err
	}
	only, err := c.Locks.Cleaner()
	if only == nil {
		return err
	}
	defer only.Release()
	_, err = c.GC(GCOptions{})
	return err
}
