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

// Part is one thing that goes into a key.
type Part struct {
	Kind Kind
	Name string
	// Detail is a short fact that is safe to show, such as a link's text.
	Detail string
	// Digest is of the content or the value, if there is one.
	Digest digest.Digest
}

func compareParts(a, b *Part) int {
	return cmp.Or(cmp.Compare(a.Kind, b.Kind), entry.ComparePaths(a.Name, b.Name))
}

func isArranged(parts []Part) bool {
	for i := 1; i < len(parts); i++ {
		if compareParts(&parts[i-1], &parts[i]) >= 0 {
			return false
		}
	}
	return true
}

// arrange puts parts in their one order, so that the order of flags can't matter.
func arrange(parts []Part) []Part {
	if isArranged(parts) {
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

// salt is new for each entry, so that equal secrets don't show as equal digests.
type salt [digest.Size]byte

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
	if w.Bool(has); has {
		w.Digest(d)
	}
}

// hashParts returns the digest of the parts' encoding, without building it whole.
func hashParts(domain string, lists ...[]Part) digest.Digest {
	const flushAt = 48 << 10
	w := wire.Writer{Buf: make([]byte, 0, 512)}
	w.Text(domain)
	var h digest.Hasher
	long := false
	for _, parts := range lists {
		for i := range parts {
			if appendPart(&w, &parts[i], nil); len(w.Buf) >= flushAt {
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
	var with salt
	_, _ = rand.Read(with[:])
	parts := s.parts()
	w := wire.Writer{Buf: make([]byte, 0, 96*len(parts))}
	w.Digest(with)
	w.Count(len(parts))
	for i := range parts {
		appendPart(&w, &parts[i], &with)
	}
	return w.Buf
}

// ReadParts decodes what Parts returned. The digests of secrets stay salted.
func ReadParts(stored []byte) ([]Part, error) {
	parts, _, err := readParts(stored)
	return parts, err
}

func readParts(stored []byte) ([]Part, *salt, error) {
	r := wire.NewReader(stored)
	with := salt(r.Digest())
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
	return parts, &with, nil
}
