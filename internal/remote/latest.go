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

// latest is the hint under a family's name: the entry that was uploaded last.
// It lies among the lists of variants, where every release sweeps it.
type latest struct {
	key digest.Key
	// checked is when a writer last asked for every chunk, of this entry or of the one that it took chunks from.
	checked time.Time
}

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

// writeLatest has no error: an entry is whole without its hint.
func (r *Remote) writeLatest(ctx context.Context, family digest.Digest, l latest) {
	put := r.request(protocol.Put, variants, family, binary.BigEndian.AppendUint64(l.key[:], uint64(l.checked.Unix())))
	put.kind = Hints // some accounts may add a value, but replace none
	_, _ = r.link.ask(ctx, put)
}

// Latest returns the last entry that was uploaded of a family, or ErrAbsent, or a DamageError.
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

// A service may evict a chunk and keep the head that names it. So a head vouches for its chunks only
// for vouchLife since all were asked for, and only if sampleSize of them, picked by chance, are there.
const (
	vouchLife  = time.Hour
	sampleSize = 8
	// vouchFrom chunks are worth the requests that it takes to learn of them.
	vouchFrom = 3 * sampleSize
)

// vouched returns those of an upload's chunks that the family's latest entry
// shows to be on the remote, and since when that has been taken on trust.
func (r *Remote) vouched(ctx context.Context, u Upload, names []id) (there map[id]bool, checked time.Time) {
	now := clock.Now()
	if u.Care != Quick || len(names) < vouchFrom {
		return nil, now
	}
	// The same entry again may be meant to mend it.
	l, err := r.readLatest(ctx, u.Entry.Family)
	if err != nil || l.key == u.Entry.Key || now.Sub(l.checked).Abs() > vouchLife {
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
