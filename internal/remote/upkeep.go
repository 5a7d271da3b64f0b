package remote

import (
	"cmp"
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

// Bases returns the keys under which there may be a list of variants.
func (r *Remote) Bases(ctx context.Context) ([]digest.Key, error) { return r.listKeys(ctx, variants) }

// Resolve returns key if there is an entry under it. Otherwise it returns the latest entry of the call with that key,
// or ErrAbsent.
func (r *Remote) Resolve(ctx context.Context, key digest.Key) (digest.Key, error) {
	if _, err := r.get(ctx, heads, id(key)); !errors.Is(err, ErrAbsent) {
		return key, nil // The caller meets any other error again when it reads the entry.
	}
	keys, err := r.Variants(ctx, key)
	for found := range r.Entries(ctx, keys) {
		if found.Err == nil && found.Entry.Base == key {
			return found.Key, nil
		}
	}
	return key, cmp.Or(err, ErrAbsent)
}

func (r *Remote) listKeys(ctx context.Context, dir valueDir) ([]digest.Key, error) {
	names, err := r.list(ctx, dir)
	keys := make([]digest.Key, len(names))
	for i, name := range names {
		keys[i] = digest.Key(name)
	}
	return keys, err
}

// A Visitor is called with a key and either its entry, or the *DamageError that reading the entry
// gave.
type Visitor func(key digest.Key, e *Entry, damage error) error

// Walk reads the entries under keys, several at once, and calls visit for each that exists. The
// calls are in no particular order, and never concurrent. Walk stops at the first error of visit or
// of the remote.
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

// Remove deletes the heads of entries. Their chunks stay until the next Sweep.
func (r *Remote) Remove(ctx context.Context, keys []digest.Key) error {
	return each(ctx, r.workers, keys, func(ctx context.Context, key digest.Key) error { return r.delete(ctx, heads, id(key)) })
}

// Verify reads all of an entry's blobs, and returns a *DamageError if any is corrupt or missing.
// With repair, it deletes the chunks of each damaged pack. Otherwise writers would see that those
// chunks exist, and never replace them.
func (r *Remote) Verify(ctx context.Context, e *Entry, repair bool) error {
	var mu sync.Mutex
	var damage error
	w := r.newWindow()
	err := each(ctx, r.workers, planPacks(e.Blobs()), func(ctx context.Context, p pack) error {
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

func (r *Remote) deleteAll(ctx context.Context, dir valueDir, names []id) error {
	return each(ctx, r.workers, names, func(ctx context.Context, name id) error { return r.delete(ctx, dir, name) })
}

// Sweep deletes the chunks, hints and lists of variants that no entry or upload needs, and the
// leases and claims that have expired. It returns the number of values that it deleted, or with
// dryRun would delete. It deletes nothing if an entry has a newer format, since that entry's chunks
// are unknown.
//
// Sweep is safe during uploads because it lists the chunks first, then reads the claims, and then
// the heads. A writer stores its claim, its chunks and its head in that order, and only then
// deletes the claim. So for any new chunk that Sweep lists, it also sees the claim or the head.
func (r *Remote) Sweep(ctx context.Context, dryRun bool) (int, error) {
	garbage := map[valueDir][]id{}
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
	if garbage[claims], err = r.listExpired(ctx, claims, func(value []byte) bool {
		names := readClaim(value)
		need(names)
		return names == nil
	}); err != nil {
		return 0, err
	}
	if garbage[leases], err = r.listExpired(ctx, leases, func(value []byte) bool { return readLease(value).lapsed() }); err != nil {
		return 0, err
	}
	keys, err := r.Keys(ctx)
	if err != nil {
		return 0, err
	}
	if err := r.Walk(ctx, keys, func(key digest.Key, e *Entry, damage error) error {
		if errors.Is(damage, entry.ErrNewer) {
			return fmt.Errorf("can't tell which chunks entry %s needs: %w", key.Short(), damage)
		} else if damage == nil {
			need(append(chunkNames(e.packs()...), id(e.Base), e.Family))
		}
		return nil
	}); err != nil {
		return 0, err
	}

	count := 0
	for dir, names := range garbage {
		if dir == chunks || dir == variants {
			names = slices.DeleteFunc(names, func(name id) bool { return needed[name] })
		}
		count += len(names)
		if !dryRun {
			if err := r.deleteAll(ctx, dir, names); err != nil {
				return 0, err
			}
		}
	}
	return count, nil
}

// listExpired reads every value in a directory, and returns the names of those for which isExpired
// returns true.
func (r *Remote) listExpired(ctx context.Context, dir valueDir, isExpired func(value []byte) bool) ([]id, error) {
	names, err := r.list(ctx, dir)
	if err != nil {
		return nil, err
	}
	var expired []id
	for _, name := range names {
		value, err := r.get(ctx, dir, name)
		if ok, err := found(value, err); err != nil {
			return nil, err
		} else if ok && isExpired(value) {
			expired = append(expired, name)
		}
	}
	return expired, nil
}
