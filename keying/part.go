package keying

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"slices"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Kind is a kind of thing that goes into a key.
type Kind uint8

// The values are part of the key format.
const (
	Platform Kind = iota + 1
	Arguments
	GivenKey
	Directory
	Executable
	Output
	Flag
	Scope
	Env
	KeyCmd
	Stdin
	Input
	endOfKinds
)

func (k Kind) String() string {
	return [...]string{
		"", "platform", "arguments", "key", "directory", "executable", "output",
		"flag", "scope", "env", "key-cmd", "stdin", "input",
	}[k]
}

// Secret reports whether a part's digest may be that of a secret, and so is
// stored only with a salt.
func (k Kind) Secret() bool { return k == Env || k == KeyCmd || k == Stdin }

// Part is one fact that goes into a key, such as an input file or a variable. Kind and Name say
// what the part describes, and Detail and Digest give its value. Two calls have the same key if all
// their parts are equal.
type Part struct {
	Kind Kind
	Name string
	// Detail is a short fact that is safe to show, such as a link's text.
	Detail string
	// Digest is the digest of the file's content or of the value. It is zero if the part has
	// neither.
	Digest digest.Digest
}

func compareParts(a, b *Part) int {
	return cmp.Or(cmp.Compare(a.Kind, b.Kind), entry.ComparePaths(a.Name, b.Name))
}

// isSorted reports whether parts are in order, with no kind and name repeated.
func isSorted(parts []Part) bool {
	for i := 1; i < len(parts); i++ {
		if compareParts(&parts[i-1], &parts[i]) >= 0 {
			return false
		}
	}
	return true
}

// sortParts sorts parts in place and returns them without duplicates, so that the order of flags
// can't affect the key.
func sortParts(parts []Part) []Part {
	if isSorted(parts) {
		return parts
	}
	slices.SortFunc(parts, func(a, b Part) int {
		if order := compareParts(&a, &b); order != 0 {
			return order
		}
		return cmp.Or(cmp.Compare(a.Detail, b.Detail), slices.Compare(a.Digest[:], b.Digest[:]))
	})
	return slices.Compact(parts)
}

// A salt is mixed into the digests of secrets before they are stored. Each entry has a new random
// salt, so that equal secrets don't show as equal digests.
type salt [digest.Size]byte

// apply returns the digest to encode for p. It is salted only if p may be a secret and s is not
// nil.
func (s *salt) apply(p *Part) digest.Digest {
	if s == nil || !p.Kind.Secret() || p.Digest == (digest.Digest{}) {
		return p.Digest
	}
	return digest.Of(slices.Concat(s[:], []byte(p.Name), p.Digest[:]))
}

func appendPart(w *wire.Writer, p *Part, s *salt) {
	w.Uint(uint64(p.Kind))
	w.Text(p.Name)
	w.Text(p.Detail)
	d := s.apply(p)
	has := d != digest.Digest{}
	w.Bool(has)
	if has {
		w.Digest(d)
	}
}

// hashParts returns the digest of domain followed by the encoded parts. It hashes a long encoding
// in pieces, so that a large tree needs no large buffer.
func hashParts(domain string, lists ...[]Part) digest.Digest {
	const flushAt = 48 << 10
	w := wire.Writer{Buf: make([]byte, 0, 512)}
	w.Text(domain)
	var h digest.Hasher
	long := false
	for _, parts := range lists {
		for i := range parts {
			appendPart(&w, &parts[i], nil)
			if len(w.Buf) >= flushAt {
				if !long {
					h, long = digest.NewHasher(), true
				}
				_, _ = h.Write(w.Buf)
				w.Buf = w.Buf[:0]
			}
		}
	}
	if !long {
		return digest.Of(w.Buf)
	}
	_, _ = h.Write(w.Buf)
	return h.Sum()
}

// Parts returns what went into the key, in the form to store with its entry.
func (s *Snapshot) Parts() []byte {
	var entrySalt salt
	_, _ = rand.Read(entrySalt[:])
	parts := s.parts()
	w := wire.Writer{Buf: make([]byte, 0, 96*len(parts))}
	w.Digest(entrySalt)
	w.Count(len(parts))
	for i := range parts {
		appendPart(&w, &parts[i], &entrySalt)
	}
	return w.Buf
}

// ReadParts decodes what Parts returned. The digests of secrets stay salted. An error means that
// stored is malformed.
func ReadParts(stored []byte) ([]Part, error) {
	parts, _, err := readParts(stored)
	return parts, err
}

func readParts(stored []byte) ([]Part, *salt, error) {
	r := wire.NewReader(stored)
	entrySalt := salt(r.Digest())
	parts := make([]Part, r.Count(2*entry.MaxFiles, 4))
	for i := range parts {
		p := &parts[i]
		p.Kind, p.Name, p.Detail = Kind(r.Uint()), r.Text(), r.Text()
		if r.Bool() {
			p.Digest = r.Digest()
		}
		if p.Kind == 0 || p.Kind >= endOfKinds {
			r.Fail()
			break
		}
	}
	if err := r.Err(); err != nil {
		return nil, nil, fmt.Errorf("reading the parts of a key: %w", err)
	}
	return parts, &entrySalt, nil
}
