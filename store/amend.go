package store

import (
	"errors"
	"slices"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

// Amend rewrites the entries under keys, less any signature, and counts them.
// edit must leave their blobs and labels alone.
func (s *Store) Amend(keys []digest.Key, edit func(*entry.Entry)) (amended int, err error) {
	for batch := range slices.Chunk(keys, batchSize) {
		count := 0
		err := s.write(func() error {
			for _, key := range batch {
				item, err := s.whole(key)
				if errors.Is(err, ErrNotFound) || errors.Is(err, ErrDamaged) {
					continue
				}
				if err == nil {
					edit(item.Entry)
					err = s.rewrite(item)
				}
				if err != nil {
					return err
				}
				count++
			}
			return nil
		})
		if err != nil {
			return amended, err
		}
		amended += count
	}
	return amended, nil
}

func (s *Store) rewrite(item Item) error {
	e := item.Entry
	sealed, err := entry.Seal(e, item.Sealed.Parts)
	if err == nil {
		_, err = s.db.run("UPDATE records SET sum=?,record=?,signature=NULL WHERE key=?", checksum(sealed.Record, item.Foreign), sealed.Record, e.Key[:])
	}
	if err == nil {
		_, err = s.db.run("UPDATE entries SET fresh=?,stale_after=?,max_age=? WHERE "+byKey, e.Fresh().UnixNano(), int64(e.StaleAfter), int64(e.MaxAge), e.Key[:])
	}
	return err
}
