package engine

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
func (s Shared) Clear(sel Selection) (freed Freed, err error) {
	if err := s.open(writing); err != nil {
		return freed, err
	}
	var keys []digest.Key
	err = s.walk(sel, "listing", func(key digest.Key, found *remote.Entry, damage error) error {
		if keys = append(keys, key); damage == nil {
			freed.Bytes += found.Size()
		}
		return nil
	})
	if err == nil {
		freed.Entries = len(keys)
		err = s.remove(keys)
	}
	return freed, s.done(err)
}

func (s Shared) remove(keys []digest.Key) error {
	if err := s.e.tier.conn.Remove(context.Background(), keys); err != nil {
		return err
	}
	_, err := s.e.tier.conn.Sweep(context.Background(), false)
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, entry.ErrNewer) {
		s.e.report.Warn(fmt.Errorf("the entries are gone, but their content stays: %w", err))
		return nil
	}
	return err
}

// A weighed entry has the sizes of what it keeps on the remote, by names that entries may share.
type weighed struct {
	Summary
	footprint map[digest.Digest]int64
}

// GC removes the remote's stale entries, then the least recently stored down
// to the limits, and sweeps. The limits count only if they come with the
// subcommand: those in the settings are the local cache's.
func (s Shared) GC(o GCOptions) (r GCResult, err error) {
	if err := s.open(access(!o.DryRun)); err != nil {
		return r, err
	}
	var live []weighed
	before := map[digest.Digest]int64{}
	err = s.walk(Selection{}, "listing", func(_ digest.Key, found *remote.Entry, _ error) error {
		if found == nil { // damage is for Verify
			return nil
		}
		row, footprint := rowOf(found), found.Footprint()
		if maps.Copy(before, footprint); o.expired(row) {
			r.Expired = append(r.Expired, summaryOf(row))
		} else {
			live = append(live, weighed{summaryOf(row), footprint})
		}
		return nil
	})
	if err != nil {
		return r, s.done(err)
	}
	r.Evicted, r.Size = s.overLimits(live)
	for _, size := range before {
		r.Freed += size
	}
	r.Freed -= r.Size

	ctx, conn := context.Background(), s.e.tier.conn
	if !o.DryRun {
		err = conn.Remove(ctx, keysOf(slices.Concat(r.Expired, r.Evicted)))
	}
	if err == nil {
		r.Orphans, err = conn.Sweep(ctx, o.DryRun)
	}
	return r, s.done(err)
}

// overLimits keeps the latest entries that fit, and returns the rest and the size of those kept.
func (s Shared) overLimits(live []weighed) (evicted []Summary, size int64) {
	onCommandLine := func(name string) bool { return s.e.settings.Origin(name).Source == config.FromFlag }
	limits := s.e.settings
	slices.SortFunc(live, func(a, b weighed) int { return b.Stored.Compare(a.Stored) })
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
func (s Shared) Verify(repair bool) (v Verified, err error) {
	if err := s.open(access(repair)); err != nil {
		return v, err
	}
	var damaged []digest.Key
	err = s.walk(Selection{}, "verifying", func(key digest.Key, found *remote.Entry, problem error) error {
		if errors.Is(problem, entry.ErrNewer) {
			return nil
		}
		name := ""
		if v.Entries++; problem == nil {
			name = found.Name
			v.Blobs += len(found.Blobs())
			v.Bytes += found.Size()
			problem = s.e.tier.conn.Verify(context.Background(), found, repair)
		}
		if !remote.IsDamage(problem) {
			return problem
		}
		v.Damage, damaged = append(v.Damage, Damage{key, name, problem.Error()}), append(damaged, key)
		return nil
	})
	if err == nil && repair && damaged != nil {
		err = s.remove(damaged)
	}
	return v, s.done(err)
}
