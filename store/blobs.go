package store

import (
	"bytes"
	"errors"
	"slices"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

// Blobs are removed only under the write lock, and only if no entry names them.
// A commit, under the same lock, checks each blob that no entry named before.
// So no sweep can leave an entry without its content.

// onDisk is the room that a file takes.
func onDisk(size int64) int64 { return (size + blockSize - 1) / blockSize * blockSize }

func sortBlobs(blobs []entry.Blob) {
	slices.SortFunc(blobs, func(a, b entry.Blob) int { return bytes.Compare(a.Digest[:], b.Digest[:]) })
}

// retain counts a reference to each blob, and returns the room of those that are new.
func (s *Store) retain(blobs []entry.Blob) (added int64, err error) {
	sortBlobs(blobs)
	for _, b := range blobs {
		isNew, err := s.db.run("INSERT OR IGNORE INTO blobs VALUES(?,?,1)", b.Digest[:], b.Size)
		refs := int64(1)
		if err == nil && isNew == 0 {
			err = s.db.get("UPDATE blobs SET refs=max(refs,0)+1 WHERE digest=? RETURNING refs", args{b.Digest[:]}, &refs)
		}
		if err != nil {
			return 0, mustExist(err)
		}
		if refs == 1 {
			if added += onDisk(b.Size); !s.blobs.Has(b) {
				return 0, ErrVanished
			}
		}
	}
	return added, nil
}

// release is the reverse of retain. It leaves the unused rows for collect.
func (s *Store) release(blobs []entry.Blob) (freed int64, err error) {
	sortBlobs(blobs)
	for _, b := range blobs {
		var refs int64
		if err := s.db.get("UPDATE blobs SET refs=refs-1 WHERE digest=? RETURNING refs", args{b.Digest[:]}, &refs); err != nil {
			return 0, mustExist(err)
		}
		if refs == 0 {
			freed += onDisk(b.Size)
		}
	}
	return freed, nil
}

// collect removes the blobs whose last entry is gone for good.
func (s *Store) collect() error {
	const batch = 2000
	for more := true; more; {
		err := s.transact(func() error {
			var d digest.Digest
			count := 0
			err := s.db.each("DELETE FROM blobs WHERE digest IN (SELECT digest FROM blobs WHERE refs<1 LIMIT ?) RETURNING digest", args{batch}, args{into(&d)}, func() error {
				count++
				// A file that won't go is an orphan, for gc to try again.
				_ = s.blobs.Remove(d)
				return nil
			})
			if more = count == batch; err != nil || more {
				return err
			}
			return s.shrink()
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Discard removes those of blobs that no entry names, and returns them. With dryRun it only finds them.
func (s *Store) Discard(blobs []entry.Blob, dryRun bool) (orphans []entry.Blob, err error) {
	find := func() error {
		orphans = nil
		for _, b := range blobs {
			var refs int64
			if err := s.db.get("SELECT refs FROM blobs WHERE digest=?", args{b.Digest[:]}, &refs); err != nil && !errors.Is(err, ErrNotFound) {
				return err
			}
			if refs < 1 {
				orphans = append(orphans, b)
			}
		}
		return nil
	}
	if err := s.withIndex(find); err != nil || dryRun || len(orphans) == 0 {
		return orphans, err
	}
	blobs = orphans
	err = s.transact(func() error {
		err := find()
		for _, b := range orphans {
			err = errors.Join(err, s.blobs.Remove(b.Digest))
		}
		return err
	})
	return orphans, err
}
