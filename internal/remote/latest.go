package remote

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

// A latest is the value under a family's digest, and names the entry of that family that was
// uploaded last. It is only a hint, used to explain a miss and to save requests in an upload. It is
// stored in the variants directory, because every release's Sweep cleans that directory.
type latest struct {
	key digest.Key
	// checked is when a writer last asked the remote about every chunk, either of this entry or of
	// the earlier entry whose chunks this entry's upload trusted.
	checked time.Time
}

// readLatest returns a family's hint, or ErrAbsent if it is missing or malformed.
func (r *Remote) readLatest(ctx context.Context, family digest.Digest) (latest, error) {
	value, err := r.get(ctx, variants, family)
	if err != nil {
		return latest{}, err
	}
	if len(value) != digest.Size+8 {
		return latest{}, ErrAbsent
	}
	return latest{digest.Key(value), time.Unix(int64(binary.BigEndian.Uint64(value[digest.Size:])), 0)}, nil
}

// writeLatest stores a family's hint. It ignores errors, because an entry is complete without it.
func (r *Remote) writeLatest(ctx context.Context, family digest.Digest, l latest) {
	put := r.request(protocol.Put, variants, family, binary.BigEndian.AppendUint64(l.key[:], uint64(l.checked.Unix())))
	// Some accounts may add values but not replace them. Their refusal must pause only hints.
	put.kind = Hints
	_, _ = r.link.ask(ctx, put)
}

// Latest returns the entry of a family that was uploaded last. It returns ErrAbsent if none is
// known, and a *DamageError if that entry is invalid.
func (r *Remote) Latest(ctx context.Context, family digest.Digest) (*Entry, error) {
	l, err := r.readLatest(ctx, family)
	if err != nil {
		return nil, err
	}
	e, err := r.Entry(ctx, l.key)
	if err == nil && e.Family != family {
		return nil, ErrAbsent
	}
	return e, err
}

// A service may evict a chunk and keep the head that names it. So an upload trusts an earlier
// entry's chunks to be present only if all of them were checked within the last trustPeriod, and if
// sampleSize of them, picked at random, are still there.
const (
	trustPeriod = time.Hour
	sampleSize  = 8
	// For fewer than minChunksToTrust chunks, it is cheaper to ask about each chunk than to fetch
	// the earlier entry and sample it.
	minChunksToTrust = 3 * sampleSize
)

// trustedChunks returns the chunks that an upload may assume to be on the remote, which are those
// of the family's latest entry, and the time when they were last all checked. names lists the
// upload's own chunks. If nothing can be assumed, it returns nil and the current time.
func (r *Remote) trustedChunks(ctx context.Context, u Upload, names []id) (there map[id]bool, checked time.Time) {
	now := clock.Now()
	if u.Care != Quick || len(names) < minChunksToTrust {
		return nil, now
	}
	l, err := r.readLatest(ctx, u.Entry.Family)
	// A second upload of the same key may be meant to replace lost chunks, so it trusts none.
	if err != nil || l.key == u.Entry.Key || now.Sub(l.checked).Abs() > trustPeriod {
		return nil, now
	}
	last, err := r.Entry(ctx, l.key)
	if err != nil {
		return nil, now
	}
	there = map[id]bool{}
	for _, name := range chunkNames(last.packs()...) {
		there[name] = true
	}
	shared := slices.DeleteFunc(slices.Clone(names), func(name id) bool { return !there[name] })
	rand.Shuffle(len(shared), func(i, j int) { shared[i], shared[j] = shared[j], shared[i] })
	var gone atomic.Bool
	err = each(ctx, r.workers, shared[:min(len(shared), sampleSize)], func(ctx context.Context, name id) error {
		present, err := r.has(ctx, chunks, name)
		if !present {
			gone.Store(true)
		}
		return err
	})
	if err != nil || gone.Load() || len(shared) <= sampleSize {
		return nil, now
	}
	return there, l.checked
}
