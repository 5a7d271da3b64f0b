package upkeep

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/remote"
)

// Clear removes the remote's selected entries, and the content that only they needed.
func (r *Remote) Clear(sel Selection) (freed Freed, err error) {
	if err := r.open(writing); err != nil {
		return freed, err
	}
	var keys []digest.Key
	err = r.walk(sel, "listing", func(key digest.Key, found *remote.Entry, damage error) error {
		keys = append(keys, key)
		if damage == nil {
			freed.Bytes += found.Size()
		}
		if damage != nil || !found.IsRecord() {
			freed.Entries++
		}
		return nil
	})
	if err == nil {
		err = r.remove(keys)
	}
	return freed, r.done(err)
}

// remove removes entries, and then the content that no entry names. If the remote can't be swept, that is only a
// warning.
func (r *Remote) remove(keys []digest.Key) error {
	if err := r.conn.Remove(context.Background(), keys); err != nil {
		return err
	}
	_, err := r.conn.Sweep(context.Background(), false)
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, entry.ErrNewer) {
		r.cache.Report.Warn(fmt.Errorf("the entries are gone, but their content stays: %w", err))
		return nil
	}
	return err
}

// sizedEntry is an entry with the size of each piece of content that it has on the remote. Entries that share a piece
// have the same digest for it.
type sizedEntry struct {
	Summary
	footprint map[digest.Digest]int64
}

// GC removes the remote's expired entries, then the least recently stored down to the limits, and then the content that
// no entry names. A limit applies only if it is given as a flag, because the limits in the settings are the local
// cache's.
func (r *Remote) GC(o GCOptions) (result GCResult, err error) {
	if err := r.open(access(!o.DryRun)); err != nil {
		return result, err
	}
	var live []sizedEntry
	before := map[digest.Digest]int64{}
	err = r.walk(Selection{}, "listing", func(_ digest.Key, found *remote.Entry, _ error) error {
		if found == nil { // The entry is damaged, and is left for Verify.
			return nil
		}
		row, footprint := rowOf(found), found.Footprint()
		maps.Copy(before, footprint)
		if o.expired(row) {
			result.Expired = append(result.Expired, *row)
		} else {
			live = append(live, sizedEntry{*row, footprint})
		}
		return nil
	})
	if err != nil {
		return result, r.done(err)
	}
	result.Evicted, result.Size = r.overLimits(live)
	for _, size := range before {
		result.Freed += size
	}
	result.Freed -= result.Size

	ctx, conn := context.Background(), r.conn
	if !o.DryRun {
		err = conn.Remove(ctx, keysOf(slices.Concat(result.Expired, result.Evicted)))
	}
	result.Expired, result.Evicted = withoutRecords(result.Expired), withoutRecords(result.Evicted)
	if err == nil {
		result.Orphans, err = conn.Sweep(ctx, o.DryRun)
	}
	return result, r.done(err)
}

// overLimits keeps the most recently stored entries that fit the limits. It returns the other entries, and the size of
// those that it kept.
func (r *Remote) overLimits(live []sizedEntry) (evicted []Summary, size int64) {
	onCommandLine := func(name string) bool { return r.cache.Settings.Origin(name).Source == config.FromFlag }
	limits := r.cache.Settings
	slices.SortFunc(live, func(a, b sizedEntry) int { return b.Stored.Compare(a.Stored) })
	kept := map[digest.Digest]int64{}
	for i, w := range live {
		grown := size
		for name, bytes := range w.footprint {
			grown += bytes - kept[name]
		}
		tooLarge := onCommandLine("max-size") && grown > int64(limits.MaxSize)
		tooMany := onCommandLine("max-entries") && limits.MaxEntries > 0 && i >= limits.MaxEntries
		if tooLarge || tooMany || evicted != nil {
			evicted = append(evicted, w.Summary)
			continue
		}
		maps.Copy(kept, w.footprint)
		size = grown
	}
	return evicted, size
}

// Verify reads all that the remote holds, and checks every digest. With repair, it drops what is damaged.
func (r *Remote) Verify(repair bool) (v Verified, err error) {
	if err := r.open(access(repair)); err != nil {
		return v, err
	}
	var damaged []digest.Key
	err = r.walk(Selection{}, "verifying", func(key digest.Key, found *remote.Entry, problem error) error {
		if errors.Is(problem, entry.ErrNewer) || problem == nil && found.IsRecord() {
			return nil
		}
		name := ""
		v.Entries++
		if problem == nil {
			name = found.Name
			v.Blobs += len(found.Blobs())
			v.Bytes += found.Size()
			problem = r.conn.Verify(context.Background(), found, repair)
		}
		if !remote.IsDamage(problem) {
			return problem
		}
		v.Damage, damaged = append(v.Damage, Damage{key, name, problem.Error()}), append(damaged, key)
		return nil
	})
	if err == nil && repair && damaged != nil {
		err = r.remove(damaged)
	}
	return v, r.done(err)
}
