package store

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

// Found is an entry in the store.
type Found struct {
	*entry.Entry
	// Foreign says that the entry came from a remote or an import.
	Foreign bool
}

// mustExist turns ErrNotFound into errCorrupt. It is for a row that a sound index always has.
func mustExist(err error) error {
	if errors.Is(err, ErrNotFound) {
		return errCorrupt
	}
	return err
}

// checksum returns a sum of all that a hit takes from a row: the record, and whether it is foreign.
func checksum(record []byte, foreign bool) []byte {
	sum := digest.Of(record)
	if foreign {
		sum = digest.Of(sum[:])
	}
	return sum[:]
}

// Lookup returns the entry that has this key. The error is ErrNotFound if there is none, ErrDamaged if its record fails
// its checksum or can't be decoded, and entry.ErrNewer if a later release wrote it. Lookup does not check the entry's
// blobs.
func (s *Store) Lookup(key digest.Key) (found Found, err error) {
	var sum, record []byte
	err = s.read(func() error {
		return s.db.get("SELECT outside,sum,record FROM records WHERE key=?", args{key[:]}, &found.Foreign, &sum, large{&record})
	})
	if err != nil {
		return Found{}, err
	}
	found.Entry, err = decode(key, sum, record, found.Foreign)
	return found, err
}

func decode(key digest.Key, sum, record []byte, foreign bool) (*entry.Entry, error) {
	if !bytes.Equal(sum, checksum(record, foreign)) {
		return nil, ErrDamaged
	}
	e, err := entry.Decode(record)
	if errors.Is(err, entry.ErrNewer) {
		return nil, err
	}
	if err != nil || e.Key != key {
		return nil, ErrDamaged
	}
	return e, nil
}

// Whole is like Lookup, but also returns the entry's sealed form, with the signature and the checked parts of its key.
func (s *Store) Whole(key digest.Key) (item Item, err error) {
	err = s.read(func() error {
		item, err = s.whole(key)
		return err
	})
	return item, err
}

func (s *Store) whole(key digest.Key) (item Item, err error) {
	var sum []byte
	err = s.db.get("SELECT outside,sum,record,signature,parts FROM records WHERE key=?", args{key[:]},
		&item.Foreign, &sum, large{&item.Sealed.Record}, &item.Sealed.Signature, large{&item.Sealed.Parts})
	if err != nil {
		return Item{}, err
	}
	if !bytes.Equal(sum, checksum(item.Sealed.Record, item.Foreign)) {
		return Item{}, ErrDamaged
	}
	item.Entry, err = entry.Open(item.Sealed)
	if errors.Is(err, entry.ErrNewer) {
		return Item{}, err
	}
	if err != nil || item.Key != key {
		return Item{}, ErrDamaged
	}
	return item, nil
}

// Variants returns the keys of the entries whose Base is the given call's key, most recently used first. These are the
// call's traced entries, and those that are tied to one checkout.
func (s *Store) Variants(base digest.Key) ([]digest.Key, error) {
	return s.keys("SELECT key FROM entries WHERE base=? ORDER BY used DESC", base[:])
}

// Relatives returns the keys of up to most entries of a family, the latest first. If the family has none, it returns
// those of the entries with the given name.
func (s *Store) Relatives(family digest.Digest, name string, most int) ([]digest.Key, error) {
	keys, err := s.keys("SELECT key FROM entries WHERE family=? ORDER BY stored DESC LIMIT ?", family[:], most)
	if err == nil && len(keys) == 0 {
		keys, err = s.keys("SELECT key FROM entries WHERE name=? ORDER BY stored DESC LIMIT ?", blob(name), most)
	}
	return keys, err
}

// Relative returns the first key that Relatives would. The error matches ErrNotFound if there is none.
func (s *Store) Relative(family digest.Digest, name string) (digest.Key, error) {
	keys, err := s.Relatives(family, name, 1)
	if len(keys) == 0 {
		return digest.Key{}, errors.Join(err, ErrNotFound)
	}
	return keys[0], err
}

// WithPrefix returns the keys whose hex form starts with prefix.
// If there are none, it returns the latest entry of each call whose key starts so.
func (s *Store) WithPrefix(prefix string) ([]digest.Key, error) {
	pad := max(0, 2*digest.Size-len(prefix))
	low, err := hex.DecodeString(prefix + strings.Repeat("0", pad))
	high, _ := hex.DecodeString(prefix + strings.Repeat("f", pad))
	if err != nil || len(low) != digest.Size {
		return nil, fmt.Errorf("%q is not a key", prefix)
	}
	keys, err := s.keys("SELECT key FROM records WHERE key BETWEEN ? AND ?", low, high)
	if err == nil && len(keys) == 0 {
		// The key of a call stands for the entry that it led to last. SQLite takes the other columns from the row of the maximum.
		keys, err = s.keys("SELECT key FROM (SELECT key,max(used) FROM entries WHERE base BETWEEN ? AND ? GROUP BY base)", low, high)
	}
	return keys, err
}

func (s *Store) keys(query string, values ...any) (keys []digest.Key, err error) {
	err = s.read(func() error {
		keys, err = s.db.keys(query, values...)
		return err
	})
	return keys, err
}

func (db *database) keys(query string, values ...any) (keys []digest.Key, err error) {
	var key digest.Key
	err = db.each(query, values, args{into(&key)}, func() error {
		keys = append(keys, key)
		return nil
	})
	return keys, err
}

// blob binds text as bytes, which need not be UTF-8. A nil slice would be NULL.
func blob(text string) []byte { return append([]byte{}, text...) }
