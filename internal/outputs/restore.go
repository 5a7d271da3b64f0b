// Package outputs has the rules for a call's files: which outputs --clean may remove, which the command may have
// rewritten in place, which results must stay in their checkout, and where an entry's files go on a hit.
// The package restore does the writing.
package outputs

import (
	"cmp"
	"iter"
	"time"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/overlap"
	"github.com/cachier-cli/cachier/internal/restore"
)

// Restore puts an entry's outputs in place. It changes no file unless all can be restored.
func Restore(k *call.Keyed, c *cache.Cache, found call.Candidate) error {
	targets, err := targetsOf(k, c.Blobs, found)
	if err = cmp.Or(err, checkOldCheckout(k, c.Blobs, found)); err != nil || len(targets) == 0 {
		return err
	}
	r := restorerFor(c.Blobs, found)
	r.NewestInput = k.Snapshot.Newest(time.Now())
	r.Changing = func(changed iter.Seq[*restore.Target]) { overlap.AnnounceHit(k, c.Locks, changed) }
	// An edit in the same tick of the clock would be no newer than the outputs, and make would miss it.
	patience := fsys.Tick
	if k.Step != nil {
		patience = 0 // A build waits once, at its end.
	}
	defer fsys.PassTick(c.Dir, patience)
	return r.Restore(targets)
}

// Check is Restore without the writing.
func Check(k *call.Keyed, c *cache.Cache, found call.Candidate) error {
	targets, err := targetsOf(k, c.Blobs, found)
	if err = cmp.Or(err, checkOldCheckout(k, c.Blobs, found)); err != nil {
		return err
	}
	return restorerFor(c.Blobs, found).Check(targets)
}

// CheckWithoutBlobs is the part of Check that can be done before a remote's entry is downloaded.
func CheckWithoutBlobs(k *call.Keyed, c *cache.Cache, found call.Candidate) error {
	targets, err := targetsOf(k, c.Blobs, found)
	if err != nil {
		return err
	}
	return c.Blobs.Restorer().CheckConditions(targets)
}

// targetsOf returns all that an entry puts in place, traced and declared. It refuses an entry from
// a remote or an export that reaches out of bounds.
func targetsOf(k *call.Keyed, blobs *artifacts.Store, found call.Candidate) ([]restore.Target, error) {
	targets, err := blobs.Targets(k.Outputs, found.Outputs, k.Options.Clean && len(found.Outputs) > 0)
	if err != nil {
		return nil, err
	}
	guardInPlace(k, targets, found.Format)
	for i := 0; found.Format == entry.Format1 && i < len(targets); i++ {
		targets[i].ModeUnsure = targets[i].Kind == entry.Directory
	}
	if found.Set != nil {
		traced, err := found.Tree.Targets(found.Set, found.Foreign)
		if err != nil {
			return nil, err
		}
		targets = append(traced, targets...)
	}
	if found.Foreign {
		err = restore.Bounds{Root: k.Place.Root, Logical: k.Place.Logical, Cache: blobs.Dir()}.Confine(targets)
	}
	return targets, err
}
