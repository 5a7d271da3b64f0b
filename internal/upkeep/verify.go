package upkeep

import (
	"errors"
	"sync/atomic"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/parallel"
	"github.com/cachier-cli/cachier/store"
)

// Damage is one fault that Verify found.
type Damage struct {
	Key     digest.Key // zero for the index itself
	Name    string
	Problem string
}

// Verified is what Verify checked and found.
type Verified struct {
	Entries, Blobs int
	Bytes          int64
	Damage         []Damage
	// Repaired says that the index was too corrupt to open, and has been replaced. That happens even without repair.
	Repaired bool
}

// Verify checks the index and every digest. With repair, it drops what is damaged. Damage is part of the result, and an
// error means that the check or the repair could not be done.
func (c Local) Verify(repair bool) (v Verified, err error) {
	if err := c.Open(); err != nil {
		return v, err
	}
	faults, err := c.Index.Check(repair)
	if reset := c.Index.TakeReset(); reset != nil {
		faults, v.Repaired = append(faults, reset.Error()), true
	}
	for _, fault := range faults {
		v.Damage = append(v.Damage, Damage{Problem: "index: " + fault})
	}
	// Reading more of a corrupt index would replace it, which only --repair may do.
	if err != nil || len(faults) > 0 && !repair {
		return v, err
	}
	list, err := c.List(Selection{})
	if err != nil {
		return v, err
	}
	check := blobCheck{Local: c, results: map[entry.Blob]error{}, total: totalSize(list) + int64(len(list))}
	var damaged []digest.Key
	for _, s := range list {
		problem, err := check.entry(s)
		if err != nil {
			return v, err
		}
		v.Entries++
		if problem != nil {
			v.Damage, damaged = append(v.Damage, Damage{s.Key, s.Name, problem.Error()}), append(damaged, s.Key)
		}
	}
	for b := range check.results {
		v.Blobs++
		v.Bytes += b.Size
	}
	if repair && len(damaged) > 0 {
		if _, err = c.Index.Drop(damaged, store.Event{Kind: store.Removed, Reason: "damaged"}); err == nil {
			err = c.Index.Tidy(false)
		}
	}
	return v, err
}

// blobCheck reads each blob once, however many entries name it.
type blobCheck struct {
	Local
	results     map[entry.Blob]error
	done, total int64
}

// entry checks one entry and its blobs. problem is the damage that it found, if any, and err means that it could not
// check. An entry that has been removed or replaced meanwhile has no problem.
func (c *blobCheck) entry(s Summary) (problem, err error) {
	defer func() { c.done += s.Size + 1 }()
	item, err := c.Index.Whole(s.Key)
	switch {
	case errors.Is(err, store.ErrNotFound), errors.Is(err, entry.ErrNewer):
		return nil, nil
	case errors.Is(err, store.ErrDamaged):
		return err, nil
	case err != nil:
		return nil, err
	}
	blobs := item.Blobs()
	results := make([]error, len(blobs))
	var read atomic.Int64
	_ = parallel.Each(len(blobs), c.Blobs.Hasher.Workers, func(i int) error {
		var known bool
		results[i], known = c.results[blobs[i]]
		if !known {
			results[i] = c.Blobs.Read(blobs[i], func(_ int64, piece []byte) error {
				c.Report.Progress("verifying", c.done+read.Add(int64(len(piece))), c.total)
				return nil
			})
		}
		return nil
	})
	for i, err := range results {
		if _, damage := errors.AsType[*artifacts.DamageError](err); err != nil && !damage {
			return nil, err
		}
		c.results[blobs[i]] = err
		if problem == nil {
			problem = err
		}
	}
	if problem == nil && item.Foreign {
		problem = c.Blobs.CheckStreams(item.Streams)
	}
	if problem != nil && c.Replaced(item.Entry) {
		return nil, nil
	}
	return problem, nil
}
