package remote

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

// Content is an open blob.
type Content interface {
	io.ReaderAt
	io.Closer
}

// An Upload describes an entry to send to a remote. Open opens the entry's blobs in the local
// store, and is called concurrently.
type Upload struct {
	Entry    *entry.Entry
	Sealed   entry.Sealed
	Open     func(entry.Blob) (Content, error)
	Care     Care
	Progress Progress
	// Visible, if set, is called as soon as readers can find the entry. It runs while the upload
	// deletes its claims, and Upload waits for it to return.
	Visible func()
}

// Care says how an upload finds out which chunks the remote already has.
type Care int

// The degrees of care.
const (
	// Thorough asks the remote about each chunk.
	Thorough Care = iota
	// Quick may assume, without asking, that the chunks shared with the command's latest entry are
	// still there.
	Quick
	// Repair sends every chunk, because some that the remote has are damaged.
	Repair
)

// Upload stores an entry: it claims the chunks, sends those that the remote lacks, and then writes
// the head. Readers see either the previous entry or all of the new entry, even if this process is
// killed. Besides the remote's own errors, Upload fails if the entry is too large, or if a local
// blob is missing or damaged.
func (r *Remote) Upload(ctx context.Context, u Upload) error {
	if err := checkSize(u.Entry); err != nil {
		return err
	}
	if err := r.Paused(Writes); err != nil {
		return err
	}
	body := u.Sealed.Pack()
	h := head{body: entry.Blob{Digest: digest.Of(body), Size: int64(len(body))}}
	if h.isInline() {
		var err error
		if h.inline, err = r.codec.compress(nil, body); err != nil {
			return err
		}
	}
	open := func(b entry.Blob) (Content, error) {
		if b == h.body {
			return inMemory{bytes.NewReader(body)}, nil
		}
		return u.Open(b)
	}
	packs := append(planPacks(u.Entry.Blobs()), h.packs()...)

	names := chunkNames(packs...)

	// Independent requests are sent at the same time, because round trips are the main cost
	// of a distant remote.
	claim := async(func() (func(), error) { return r.claim(ctx, names) })
	var tidying sync.WaitGroup
	defer tidying.Wait()
	defer func() {
		release, _ := claim()
		release()
	}()
	others := func() ([]digest.Key, error) { return r.Variants(ctx, u.Entry.Base) }
	// The list of variants is read early only for a short upload. After a long upload it
	// would be out of date.
	if !u.Entry.Base.IsZero() && len(names) <= r.workers {
		others = async(others)
		defer func() { _, _ = others() }()
	}
	there, checked := r.trustedChunks(ctx, u, names)
	needs := func(ctx context.Context, name id) (needed bool, err error) {
		present := there[name]
		if !present && u.Care != Repair {
			present, err = r.has(ctx, chunks, name)
		}
		if err == nil {
			_, err = claim() // no chunk is sent before the claim is stored
		}
		return !present, err
	}
	if err := r.sendPacks(ctx, packs, open, needs, newProgressCounter(u.Progress, packs)); err != nil {
		return err
	}
	err := r.publish(ctx, u.Entry, h, others, checked)
	if err == nil && u.Visible != nil {
		tidying.Go(u.Visible)
	}
	return err
}

// publish stores an entry's head, its key in the list of variants, and the family's hint, all at
// the same time. A reader that sees only some of these writes at worst misses.
func (r *Remote) publish(ctx context.Context, e *entry.Entry, h head, others func() ([]digest.Key, error), checked time.Time) error {
	var writes errgroup.Group
	writes.Go(func() error { return r.put(ctx, heads, id(e.Key), h.encode()) })
	if !e.Base.IsZero() {
		writes.Go(func() error { return r.addVariant(ctx, e.Base, e.Key, others) })
	}
	r.writeLatest(ctx, e.Family, latest{e.Key, checked})
	return writes.Wait()
}

type inMemory struct{ *bytes.Reader }

func (inMemory) Close() error { return nil }

type opener func(entry.Blob) (Content, error)

// sendPacks uploads each chunk of the packs for which needs returns true, several at once. It
// verifies a blob's digest before it sends any part of the blob.
func (r *Remote) sendPacks(ctx context.Context, packs []pack, open opener, needs func(context.Context, id) (bool, error), t *progressCounter) error {
	type job struct {
		pack   pack
		index  int
		verify func() error
	}
	var jobs []job
	for _, p := range packs {
		verify := sync.OnceValue(func() error { return checkLarge(p, open) })
		for i := range p.chunkCount() {
			jobs = append(jobs, job{p, i, verify})
		}
	}
	return each(ctx, r.workers, jobs, func(ctx context.Context, j job) error {
		name, size := j.pack.chunk(j.index)
		defer t.add(size)
		needed, err := needs(ctx, name)
		if !needed || err != nil {
			return err
		}
		if err := r.transfers.take(ctx); err != nil {
			return err
		}
		defer r.transfers.free()
		buf := getBuffer()
		defer buffers.Put(buf)
		plain := buf[:size]
		if err := cmp.Or(j.verify(), readChunk(j.pack, j.index, open, plain)); err != nil {
			return err
		}
		packed, err := r.codec.compress(nil, plain)
		if err != nil {
			return err
		}
		return r.put(ctx, chunks, name, packed)
	})
}

// checkLarge verifies the digest of a blob that spans several chunks, before any of them is sent. A
// damaged chunk must not reach the remote: other writers would see that it exists, and never
// replace it. readChunk verifies the blobs of a pack that has only one chunk.
func checkLarge(p pack, open opener) error {
	if p.chunkCount() == 1 {
		return nil
	}
	b := p.blobs[0]
	content, err := open(b)
	if err != nil {
		return err
	}
	defer content.Close()
	if got, err := digest.Read(content, b.Size, nil); err != nil || got != b.Digest {
		return localDamage(b)
	}
	return nil
}

// readChunk fills plain with a pack's chunk from the local blobs. If the pack has only one chunk,
// it also verifies their digests.
func readChunk(p pack, index int, open opener, plain []byte) error {
	for _, b := range p.blobs {
		part := plain[:min(b.Size, int64(len(plain)))]
		plain = plain[len(part):]
		if len(part) == 0 {
			continue
		}
		content, err := open(b)
		if err != nil {
			return err
		}
		n, _ := content.ReadAt(part, int64(index)*chunkSize)
		_ = content.Close()
		if n < len(part) || p.chunkCount() == 1 && digest.Of(part) != b.Digest {
			return localDamage(b)
		}
	}
	return nil
}

func localDamage(b entry.Blob) error {
	return fmt.Errorf("the local blob %s is damaged", b.Digest)
}
