package store

import (
	"errors"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

// Amend applies edit to the entries that have these keys, and returns how many it rewrote. It skips those that are
// absent or damaged. A rewritten entry loses its signature. edit must not change an entry's blobs or labels.
func (s *Store) Amend(keys []digest.Key, edit func(*entry.Entry)) (amended int, err error) {
	return s.writeEach(keys, func(key digest.Key) (bool, error) {
		item, err := s.whole(key)
		if errors.Is(err, ErrNotFound) || errors.Is(err, ErrDamaged) {
			return false, nil
		}
		if err != nil {
			return false, err
		}
		edit(item.Entry)
		return true, s.rewrite(item)
	})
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
