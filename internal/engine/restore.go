package engine

import (
	"cmp"
	"errors"
	"iter"
	"time"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/restore"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/store"
)

// candidate is an entry that may answer a call.
type candidate struct {
	store.Found
	// A traced one has its observations, and the files that they were checked against.
	set  *trace.Set
	tree *trace.Tree
}

// destination is where a call's outputs go.
type destination struct {
	*keyedCall
	blobs *artifacts.Store
}

func (e *Engine) destination(k *keyedCall) destination { return destination{k, e.cache.Blobs} }

// restore puts an entry's outputs in place. It changes no file unless all can be restored.
func (e *Engine) restore(k *keyedCall, found candidate) error {
	targets, err := e.destination(k).targets(found)
	if err = cmp.Or(err, e.checkOldCheckout(k, found)); err != nil || len(targets) == 0 {
		return err
	}
	defer e.report.Busy("restoring")()
	r := e.cache.Blobs.Restorer()
	r.NewestInput = k.snapshot.Newest(time.Now())
	r.Changing = func(changed iter.Seq[*restore.Target]) { k.tellOfHit(e.cache.Locks, changed) }
	// An edit in the same tick would be no newer than the outputs, and make would miss it.
	patience := fsys.Tick
	if k.Step != nil {
		patience = 0 // a build waits once, at its end
	}
	defer fsys.PassTick(e.cache.Dir, patience)
	return r.Restore(targets)
}

// isHalfDone reports whether a restore failed too late for the command to make up for it.
func isHalfDone(err error) bool { return errors.Is(err, restore.ErrHalfDone) }

// checkRestore is restore without the writing.
func (e *Engine) checkRestore(k *keyedCall, found candidate) error {
	targets, err := e.destination(k).targets(found)
	if err = cmp.Or(err, e.checkOldCheckout(k, found)); err != nil {
		return err
	}
	defer e.report.Busy("hashing")()
	return e.cache.Blobs.Restorer().Check(targets)
}

// confine refuses an entry from elsewhere that reaches out of bounds, or whose
// conditions don't hold. It needs none of its blobs.
func (d destination) confine(found candidate) error {
	targets, err := d.targets(found)
	if err != nil {
		return err
	}
	return d.blobs.Restorer().CheckConditions(targets)
}

// targets returns all that an entry puts in place, traced and declared.
func (d destination) targets(found candidate) ([]restore.Target, error) {
	targets, err := d.blobs.Targets(d.outputs, found.Outputs, d.Options.Clean && len(found.Outputs) > 0)
	d.guardInPlace(targets, found.Format)
	for i := 0; found.Format == entry.Format1 && i < len(targets); i++ {
		targets[i].ModeUnsure = targets[i].Kind == entry.Directory
	}
	if err == nil && found.set != nil {
		var traced []restore.Target
		traced, err = found.tree.Targets(found.set, found.Foreign)
		targets = append(traced, targets...)
	}
	if err == nil && found.Foreign {
		err = restore.Bounds{Root: d.place.Root, Logical: d.place.Logical, Cache: d.blobs.Dir()}.Confine(targets)
	}
	return targets, err
}
