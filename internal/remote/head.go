package remote

import (
	"bytes"
	"context"
	"errors"
	"io"
	"iter"
	"slices"
	"sync"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/wire"
)

// A head is the value under an entry's key. It describes the sealed entry as a
// blob, and holds that blob too, compressed, if one chunk is enough. A longer
// one travels as a pack.
type head struct {
	body   entry.Blob
	inline []byte
}

const maxBody = 2*entry.MaxRecord + entry.MaxSignature + 32

func (h head) encode() []byte {
	var w wire.Writer
	w.Digest(h.body.Digest)
	w.Int(h.body.Size)
	w.Bytes(h.inline)
	return w.Buf
}

func decodeHead(value []byte) (head, error) {
	r := wire.NewReader(value)
	h := head{entry.Blob{Digest: r.Digest(), Size: r.Int()}, r.Bytes()}
	if r.Err() != nil || h.body.Size <= 0 || h.body.Size > maxBody || h.isInline() != (h.inline != nil) {
		return head{}, damaged("it is not a cachier entry")
	}
	return h, nil
}

func (h head) isInline() bool { return h.body.Size <= chunkSize }

func (h head) packs() []pack {
	if h.isInline() {
		return nil
	}
	return []pack{newPack(h.body)}
}

// An Entry is one that a remote holds. It is well formed, names only safe
// paths, and is under its own key. Its signature and blobs are yet to be checked.
type Entry struct {
	*entry.Entry
	Sealed entry.Sealed
	head   head
}

func (e *Entry) packs() []pack { return append(plan(e.Blobs()), e.head.packs()...) }

// Footprint returns the uncompressed sizes of what the entry keeps on a remote,
// by names that are the same for content that entries share.
func (e *Entry) Footprint() map[digest.Digest]int64 {
	sizes := map[digest.Digest]int64{e.head.body.Digest: e.head.body.Size}
	for _, p := range plan(e.Blobs()) {
		sizes[p.name] = p.size
	}
	return sizes
}

// Entry returns the entry under key, or ErrAbsent, or a DamageError.
func (r *Remote) Entry(ctx context.Context, key digest.Key) (*Entry, error) {
	value, err := r.get(ctx, heads, id(key))
	if err != nil {
		return nil, err
	}
	return r.readHead(ctx, key, value)
}

// A Lookup is what Entry returns for a key.
type Lookup struct {
	Key   digest.Key
	Entry *Entry
	Err   error
}

// Entries looks keys up in their order, and asks ahead. The first is the likeliest to be the
// last that the caller wants, so until it is passed over only idle connections ask for more.
func (r *Remote) Entries(ctx context.Context, keys []digest.Key) iter.Seq[Lookup] {
	return func(yield func(Lookup) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		var values []func() ([]byte, error)
		ahead := max(1, r.link.slots.idle())
		for i, key := range keys {
			for _, next := range keys[len(values):min(ahead, len(keys))] {
				values = append(values, begin(func() ([]byte, error) { return r.get(ctx, heads, id(next)) }))
			}
			l := Lookup{Key: key}
			value, err := values[i]()
			if l.Err = err; err == nil {
				l.Entry, l.Err = r.readHead(ctx, key, value)
			}
			if !yield(l) {
				return
			}
			ahead = len(keys)
		}
	}
}

// begin starts f, and returns a function that waits for its result.
func begin[T any](f func() (T, error)) func() (T, error) {
	wait := sync.OnceValues(f)
	go func() { _, _ = wait() }()
	return wait
}

func (r *Remote) readHead(ctx context.Context, key digest.Key, value []byte) (*Entry, error) {
	h, err := decodeHead(value)
	if err != nil {
		return nil, err
	}
	var body []byte
	if h.isInline() {
		body, err = r.codec.expand(make([]byte, h.body.Size), h.inline, int(h.body.Size))
	} else {
		body, err = io.ReadAll(r.readPack(ctx, newPack(h.body), r.newWindow(), nil))
	}
	if err != nil {
		return nil, err
	}
	sealed, err := entry.Unpack(body)
	if err != nil || digest.Of(body) != h.body.Digest {
		return nil, damaged("stored bytes were altered")
	}
	e, err := entry.Open(sealed)
	if err != nil {
		return nil, &DamageError{err}
	}
	if e.Key != key {
		return nil, damaged("it is the entry of another key, %s", e.Key.Short())
	}
	if err := checkSize(e); err != nil {
		return nil, &DamageError{err}
	}
	return &Entry{e, sealed, head{body: h.body}}, nil
}

// checkSize bounds the list of chunks that a record can make us work out.
func checkSize(e *entry.Entry) error {
	const limit = 1 << 40
	if size := e.Size(); size < 0 || size > limit || e.Streams.Blob.Size > limit {
		return errors.New("it is larger than a remote's limit of 1TB")
	}
	return nil
}

// maxVariants is how many entries a traced call's key leads to.
const maxVariants = 16

// Variants returns the keys of the traced entries whose Base is base, latest
// first, or ErrAbsent. It is a hint: each entry itself says what its base is.
func (r *Remote) Variants(ctx context.Context, base digest.Key) ([]digest.Key, error) {
	value, err := r.get(ctx, variants, id(base))
	var keys []digest.Key
	for ; len(value) >= digest.Size && len(keys) < maxVariants; value = value[digest.Size:] {
		keys = append(keys, digest.Key(value))
	}
	return keys, err
}

// addVariant puts key before the others that list returns. It may lose a race
// with another writer that holds no lease, which costs a miss.
func (r *Remote) addVariant(ctx context.Context, base, key digest.Key, list func() ([]digest.Key, error)) error {
	keys, err := list()
	if err != nil && !errors.Is(err, ErrAbsent) {
		return err
	}
	keys = slices.DeleteFunc(keys, func(k digest.Key) bool { return k == key })
	value := bytes.Clone(key[:])
	for _, k := range keys[:min(len(keys), maxVariants-1)] {
		value = append(value, k[:]...)
	}
	return r.put(ctx, variants, id(base), value)
}
