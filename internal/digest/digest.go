// Package digest computes the BLAKE3 hashes by which cachier names things. A Digest names some bytes,
// and a Key names a call. They have the same form, and are separate types so that neither is passed for
// the other.
//
// BLAKE3 hashes its input as a tree, so Read can hash the pieces of a large file on several cores and
// merge the results. Of, Read, ReadAll and Hasher all give the same digest for the same bytes.
package digest

import (
	"encoding/hex"
	"fmt"

	"github.com/zeebo/blake3"
)

// Size is the length of a digest or a key, in bytes.
const Size = 32

// Digest is the BLAKE3 hash of some bytes.
type Digest [Size]byte

// Key is the hash of everything that identifies a call. The cache finds entries by their keys.
type Key [Size]byte

// Of returns the digest of p.
func Of(p []byte) Digest {
	if len(p) > wideThreshold {
		return wideSum(p)
	}
	return blake3.Sum256(p)
}

// OfString returns the digest of s.
func OfString(s string) Digest { return Of([]byte(s)) }

func (d Digest) String() string { return hex.EncodeToString(d[:]) }

func (k Key) String() string { return hex.EncodeToString(k[:]) }

// Short returns the key's first 12 hex digits, which messages show and the command line accepts.
func (k Key) Short() string { return hex.EncodeToString(k[:6]) }

// IsZero reports whether the key is unset.
func (k Key) IsZero() bool { return k == Key{} }

// Parse reads a digest as String writes it. Any other text is an error, upper-case digits included.
func Parse(s string) (Digest, error) {
	var d Digest
	if len(s) == 2*Size {
		if _, err := hex.Decode(d[:], []byte(s)); err == nil && d.String() == s {
			return d, nil
		}
	}
	return Digest{}, fmt.Errorf("%q is not %d lower-case hex digits", s, 2*Size)
}

// ParseKey reads a key as String writes it.
func ParseKey(s string) (Key, error) {
	d, err := Parse(s)
	return Key(d), err
}
