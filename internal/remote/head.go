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

// A head is the value that is stored under an entry's key. body gives the digest and size of the
// sealed entry. If the sealed entry fits in one chunk, inline holds it, compressed. Otherwise it is
// stored in chunks, like any large blob.
type head struct {
	body   entry.Blob
	inline []byte
}

// maxBody bounds the size of a sealed entry.
const maxBody = 2*entry.MaxRecord + entry.MaxSignature + 32

func (h head) encode() []byte {
	var w wire.Writer
	w.Digest(h.body.Digest)
	w.Int(h.body.Size)
	w.Bytes(h.inline)
	return w.Buf
}

// decodeHead decodes what encode returned. It returns a *DamageError for anything else.
func decodeHead(value []byte) (head, error) {
	r := wire.NewReader(value)
	h := head{entry.Blob{Digest: r.Digest(), Size: r.Int()}, r.Bytes()}
	if r.Err() != nil || h.body.Size <= 0 || h.body.Size > maxBody || h.isInline() != (h.inline != nil) {
		return head{}, damaged("it is not a cachier entry")
	}
	return h, nil
}

func (h head) isInline() bool { return h.body.Size <= chunkSize }

// packs returns the pack that holds the sealed entry, or nil if the entry is inline.
func (h head) packs() []pack {
	if h.isInline() {
		return nil
	}
	return []pack{newPack(h.body)}
}

// An Entry is an entry that was read from a remote. It is well formed, names only safe paths, and
// was stored under its own key. Its signature and its blobs have not been checked.
type Entry struct {
	*entry.Entry
	Sealed entry.Sealed
	head   head
}

func (e *Entry) packs() []pack { return append(planPacks(e.Blobs()), e.head.packs()...) }

// Footprint returns the uncompressed size of each piece that the entry keeps on a remote: its
// sealed form, and each of its packs. Entries that share a piece give it the same name, so a caller
// can count it once.
func (e *Entry) Footprint() map[digest.Digest]int64 {
	sizes := map[digest.Digest]int64{e.head.body.Digest: e.head.body.Size}
	for _, p := range planPacks(e.Blobs()) {
		sizes[p.name] = p.size
	}
	return sizes
}

// Entry returns the entry under key. It returns ErrAbsent if there is none, and a *DamageError if
// what is stored is not a valid entry for that key.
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

// Entries yields the result of Entry for each key, in order, and sends the requests ahead of time.
// The caller usually stops at the first key. So at first Entries requests only as many keys as
// there are idle connections, and it requests the rest if the caller goes on.
func (r *Remote) Entries(ctx context.Context, keys []digest.Key) iter.Seq[Lookup] {
	return func(yield func(Lookup) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		var values []func() ([]byte, error)
		ahead := max(1, r.link.slots.idle())
		for i, key := range keys {
			for _, next := range keys[len(values):min(ahead, len(keys))] {
				values = append(values, async(func() ([]byte, error) { return r.get(ctx, heads, id(next)) }))
			}
			l := Lookup{Key: key}
			value, err := values[i]()
			l.Err = err
			if err == nil {
				l.Entry, l.Err = r.readHead(ctx, key, value)
			}
			if !yield(l) {
				return
			}
			ahead = len(keys)
		}
	}
}

// async starts f in a goroutine, and returns a function that waits for its result. That function
// may be called any number of times.
func async[T any](f func() (T, error)) func() (T, error) {
	wait := sync.OnceValues(f)
	go func() { _, _ = wait() }()
	return wait
}

// readHead decodes and checks the head that was stored under key, and fetches the sealed entry if
// it is not inline. Invalid data gives a *DamageError.
func (r *Remote) readHead(ctx context.Context, key digest.Key, value []byte) (*Entry, error) {
	h, err := decodeHead(value)
	if err != nil {
		return nil, err
	}
	var body []byte
	if h.isInline() {
		body, err = r.codec.decompress(make([]byte, h.body.Size), h.inline, int(h.body.Size))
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

// checkSize returns an error if an entry is too large for a remote. Without the limit, a forged
// size could make a reader compute a huge list of chunks.
func checkSize(e *entry.Entry) error {
	const limit = 1 << 40
	if size := e.Size(); size < 0 || size > limit || e.Streams.Blob.Size > limit {
		return errors.New("it is larger than a remote's limit of 1TB")
	}
	return nil
}

// maxVariants is the most entries that a remote lists for one traced call.
const maxVariants = 16

// Variants returns the keys of the traced entries whose Base is base, newest first, or ErrAbsent if
// there is no such list. The list is not trusted, so the caller must check each entry's Base.
func (r *Remote) Variants(ctx context.Context, base digest.Key) ([]digest.Key, error) {
	value, err := r.get(ctx, variants, id(base))
	var keys []digest.Key
	for ; len(value) >= digest.Size && len(keys) < maxVariants; value = value[digest.Size:] {
		keys = append(keys, digest.Key(value))
	}
	return keys, err
}

// addVariant stores the list of base's variants with key in front, followed by the keys that list
// returns. The update is not atomic. A race with a writer that holds no lease may drop a key, which
// costs only a miss.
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
