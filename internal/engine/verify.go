package engine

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
	// Repaired says that the damage is gone. An index that won't open is replaced even unasked.
	Repaired bool
}

// Verify checks the index and every digest. With repair, it drops what is damaged.
func (e *Engine) Verify(repair bool) (v Verified, err error) {
	if err := e.open(); err != nil {
		return v, err
	}
	faults, err := e.index.Check(repair)
	if reset := e.index.TakeReset(); reset != nil {
		faults, v.Repaired = append(faults, reset.Error()), true
	}
	for _, fault := range faults {
		v.Damage = append(v.Damage, Damage{Problem: "index: " + fault})
	}
	// Reading on in an unsound index would replace it, which is for --repair to do.
	if err != nil || len(faults) > 0 && !repair {
		return v, err
	}
	list, err := e.List(Selection{})
	if err != nil {
		return v, err
	}
	check := blobCheck{Engine: e, results: map[entry.Blob]error{}}
	for _, s := range list {
		check.total += s.Size + 1
	}
	var damaged []digest.Key
	for _, s := range list {
		problem, err := check.entry(s)
		if err != nil {
			return v, err
		}
		if v.Entries++; problem != nil {
			v.Damage, damaged = append(v.Damage, Damage{s.Key, s.Name, problem.Error()}), append(damaged, s.Key)
		}
	}
	for b := range check.results {
		v.Blobs++
		v.Bytes += b.Size
	}
	if repair && len(damaged) > 0 {
		if _, err = e.index.Drop(damaged, store.Event{Kind: store.Removed, Reason: "damaged"}); err == nil {
			err = e.index.Tidy(false)
		}
	}
	return v, err
}

// blobCheck reads each blob once, however many entries name it.
type blobCheck struct {
	*Engine
	results     map[entry.Blob]error
	done, total int64
}

func (c *blobCheck) entry(s Summary) (problem, err error) {
	defer func() { c.done += s.Size + 1 }()
	item, err := c.index.Whole(s.Key)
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
	_ = parallel.Each(len(blobs), c.blobs.Hasher.Workers, func(i int) error {
		var known bool
		if results[i], known = c.results[blobs[i]]; !known {
			results[i] = c.blobs.Read(blobs[i], func(_ int64, piece []byte) error {
				c.report.Progress("verifying", c.done+read.Add(int64(len(piece))), c.total)
				return nil
			})
		}
		return nil
	})
	for i, err := range results {
		if _, damage := errors.AsType[*artifacts.DamageError](err); err != nil && !damage {
			return nil, err
		}
		if c.results[blobs[i]] = err; problem == nil {
			problem = err
		}
	}
	if problem != nil {
		// Its blobs are rightly gone if it was evicted or replaced meanwhile.
		if now, err := c.index.Lookup(s.Key); err != nil || !now.Stored.Equal(item.Stored) {
			return nil, nil
		}
	}
	return problem, nil
}
