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

// retain adds a reference to each blob, and returns the room taken by those that no entry named before. It returns
// ErrVanished if the file of such a blob is missing.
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
			added += onDisk(b.Size)
			if !s.blobs.Has(b) {
				return 0, ErrVanished
			}
		}
	}
	return added, nil
}

// release drops a reference to each blob, and returns the room of those that have none left. Their rows and files stay
// until collect.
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

// collect removes the rows and files of the blobs that no entry names. It runs after the transaction that released
// them, so a rollback can't leave an entry without its content.
func (s *Store) collect() error {
	const batch = 2000
	for more := true; more; {
		err := s.transact(func() error {
			var d digest.Digest
			count := 0
			err := s.db.each("DELETE FROM blobs WHERE digest IN (SELECT digest FROM blobs WHERE refs<1 LIMIT ?) RETURNING digest", args{batch}, args{into(&d)}, func() error {
				count++
				// A file that can't be removed becomes an orphan, which gc tries again.
				_ = s.blobs.Remove(d)
				return nil
			})
			more = count == batch
			if err != nil || more {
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

// Discard removes those of the given blobs that no entry names, and returns them. With dryRun it only finds them. It
// looks once without the write lock, and takes the lock only if there is something to remove.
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
