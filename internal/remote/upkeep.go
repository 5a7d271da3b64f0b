package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

// Keys returns the key of every entry.
func (r *Remote) Keys(ctx context.Context) ([]digest.Key, error) { return r.listKeys(ctx, heads) }

func (r *Remote) listKeys(ctx context.Context, s shelf) ([]digest.Key, error) {
	names, err := r.list(ctx, s)
	keys := make([]digest.Key, len(names))
	for i, name := range names {
		keys[i] = digest.Key(name)
	}
	return keys, err
}

// A Visitor gets an entry, or the DamageError that reading it gave.
type Visitor func(key digest.Key, e *Entry, damage error) error

// Walk reads the entries under keys, several at once, and visits one at a time
// those that exist.
func (r *Remote) Walk(ctx context.Context, keys []digest.Key, visit Visitor) error {
	var mu sync.Mutex
	return each(ctx, r.workers, keys, func(ctx context.Context, key digest.Key) error {
		e, err := r.Entry(ctx, key)
		if errors.Is(err, ErrAbsent) {
			return nil
		} else if err != nil && !IsDamage(err) {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		return visit(key, e, err)
	})
}

// Remove drops entries. Sweep frees their content.
func (r *Remote) Remove(ctx context.Context, keys []digest.Key) error {
	return each(ctx, r.workers, keys, func(ctx context.Context, key digest.Key) error { return r.delete(ctx, heads, id(key)) })
}

// Verify reads all of an entry's content, and returns a DamageError if any is
// wrong or gone. With repair it deletes the wrong chunks, which writers would
// otherwise go on taking for granted.
func (r *Remote) Verify(ctx context.Context, e *Entry, repair bool) error {
	var mu sync.Mutex
	var damage error
	w := r.newWindow()
	err := each(ctx, r.workers, plan(e.Blobs()), func(ctx context.Context, p pack) error {
		err := r.readPack(ctx, p, w, nil).eachBlob(checkBlob)
		if !IsDamage(err) {
			return err
		}
		mu.Lock()
		damage = err
		mu.Unlock()
		if !repair {
			return nil
		}
		return r.deleteAll(ctx, chunks, chunkNames(p))
	})
	if err != nil {
		return err
	}
	return damage
}

func checkBlob(b entry.Blob, content io.Reader) error {
	got, _, err := digest.ReadAll(content)
	if err == nil && got != b.Digest {
		return damaged("stored bytes were altered")
	}
	return err
}

func (r *Remote) deleteAll(ctx context.Context, s shelf, names []id) error {
	return each(ctx, r.workers, names, func(ctx context.Context, name id) error { return r.delete(ctx, s, name) })
}

// Sweep deletes the chunks that no entry or upload needs, and the leases,
// claims, hints and lists of variants that are spent. It returns how many values that was.
//
// It looks at chunks, then claims, then heads. A writer goes claim, chunks,
// head, and then drops the claim, so a new chunk is seen with its claim or its head.
func (r *Remote) Sweep(ctx context.Context, dryRun bool) (int, error) {
	garbage := map[shelf][]id{}
	var err error
	if garbage[chunks], err = r.list(ctx, chunks); err != nil {
		return 0, err
	}
	if garbage[variants], err = r.list(ctx, variants); err != nil {
		return 0, err
	}
	needed := map[id]bool{}
	need := func(names []id) {
		for _, name := range names {
			needed[name] = true
		}
	}
	if garbage[claims], err = r.spent(ctx, claims, func(value []byte) bool {
		names := readClaim(value)
		need(names)
		return names == nil
	}); err != nil {
		return 0, err
	}
	if garbage[leases], err = r.spent(ctx, leases, func(value []byte) bool { return readLease(value).lapsed() }); err != nil {
		return 0, err
	}
	keys, err := r.Keys(ctx)
	if err != nil {
		return 0, err
	}
	if err := r.Walk(ctx, keys, func(key digest.Key, e *Entry, damage error) error {
		if errors.Is(damage, entry.ErrNewer) {
			return fmt.Errorf("can't tell what %s needs: %w", key.Short(), damage)
		} else if damage == nil {
			need(append(chunkNames(e.packs()...), id(e.Base), e.Family))
		}
		return nil
	}); err != nil {
		return 0, err
	}

	count := 0
	for s, names := range garbage {
		if s == chunks || s == variants {
			names = slices.DeleteFunc(names, func(name id) bool { return needed[name] })
		}
		if count += len(names); !dryRun {
			if err := r.deleteAll(ctx, s, names); err != nil {
				return 0, err
			}
		}
	}
	return count, nil
}

// spent returns the values on a shelf of which isSpent says so.
func (r *Remote) spent(ctx context.Context, s shelf, isSpent func(value []byte) bool) ([]id, error) {
	names, err := r.list(ctx, s)
	if err != nil {
		return nil, err
	}
	var spent []id
	for _, name := range names {
		value, err := r.get(ctx, s, name)
		if ok, err := found(value, err); err != nil {
			return nil, err
		} else if ok && isSpent(value) {
			spent = append(spent, name)
		}
	}
	return spent, nil
}
