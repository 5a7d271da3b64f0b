package artifacts

import (
	"sync"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

// Batch is the blobs of one result, from when they are stored until an entry names them or the result is given up.
// All writing goes through a batch. Its methods may be called concurrently, and so may those of other batches.
//
// Two results may share a blob. So a batch holds each blob that it writes or finds, and when it ends, it gives up only
// those that no other batch of this process holds.
type Batch struct {
	store *Store
	held  map[digest.Digest]bool // The lock of the store's holds guards this.
}

// holds has each blob that an open batch relies on.
type holds struct {
	mu sync.Mutex
	of map[digest.Digest]hold
}

type hold struct {
	batches int
	// added says that one of the batches wrote the blob, and did not just find it.
	added bool
}

// NewBatch begins a batch. The caller must call its End.
func (s *Store) NewBatch() *Batch { return &Batch{store: s} }

// hold notes that the batch relies on a blob. It must be called before the blob is written or looked for, or another
// batch could discard the blob in between.
func (batch *Batch) hold(d digest.Digest) {
	all := &batch.store.holds
	all.mu.Lock()
	defer all.mu.Unlock()
	if batch.held[d] {
		return
	}
	if batch.held == nil {
		batch.held = map[digest.Digest]bool{}
	}
	if all.of == nil {
		all.of = map[digest.Digest]hold{}
	}
	batch.held[d], all.of[d] = true, hold{all.of[d].batches + 1, all.of[d].added}
}

func (batch *Batch) noteAdded(d digest.Digest) {
	all := &batch.store.holds
	all.mu.Lock()
	defer all.mu.Unlock()
	all.of[d] = hold{all.of[d].batches, true}
}

// Has reports whether the store has b undamaged, so that the batch need not put it. It reads the whole blob, and the
// batch holds b from then on.
func (batch *Batch) Has(b entry.Blob) bool {
	batch.hold(b.Digest)
	return batch.store.Verify(b) == nil
}

// Holds reports whether b was put or looked for through this batch.
func (batch *Batch) Holds(b entry.Blob) bool {
	batch.store.holds.mu.Lock()
	defer batch.store.holds.mu.Unlock()
	return batch.held[b.Digest]
}

// End lets go of the batch's blobs. If some of them are new and no other batch holds them, it gives those to discard,
// which may be nil. No batch can take hold of a blob until discard returns.
func (batch *Batch) End(discard func([]digest.Digest)) {
	all := &batch.store.holds
	all.mu.Lock()
	defer all.mu.Unlock()
	var unheld []digest.Digest
	for d := range batch.held {
		h := all.of[d]
		if h.batches > 1 {
			all.of[d] = hold{h.batches - 1, h.added}
			continue
		}
		delete(all.of, d)
		if h.added {
			unheld = append(unheld, d)
		}
	}
	batch.held = nil
	if len(unheld) > 0 && discard != nil {
		discard(unheld)
	}
}
