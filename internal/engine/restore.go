package engine

import (
	"errors"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/restore"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/store"
)

// destination is where a call's outputs go.
type destination struct {
	blobs   *artifacts.Store
	place   pattern.Place
	outputs pattern.Set
	clean   bool
}

// candidate is an entry that may answer a call.
type candidate struct {
	store.Found
	// A traced one has its observations, and the files that they were checked against.
	set  *trace.Set
	tree *trace.Tree
}

// restore puts an entry's outputs in place. It changes no file unless all can be restored.
func (d destination) restore(found candidate) error {
	targets, err := d.targets(found)
	if err != nil {
		return err
	}
	return d.blobs.Restorer().Restore(targets)
}

// isHalfDone reports whether a restore failed too late for the command to make up for it.
func isHalfDone(err error) bool { return errors.Is(err, restore.ErrHalfDone) }

// check is restore without the writing.
func (d destination) check(found candidate) error {
	targets, err := d.targets(found)
	if err != nil {
		return err
	}
	return d.blobs.Restorer().Check(targets)
}

// confine refuses an entry from elsewhere that reaches out of bounds. It needs none of its blobs.
func (d destination) confine(found candidate) (err error) {
	if found.Foreign {
		_, err = d.targets(found)
	}
	return err
}

// targets returns all that an entry puts in place, traced and declared.
func (d destination) targets(found candidate) ([]restore.Target, error) {
	targets, err := d.blobs.Targets(d.outputs, found.Outputs, d.clean && len(found.Outputs) > 0)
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
