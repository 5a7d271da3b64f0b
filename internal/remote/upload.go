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

// An Upload is an entry on its way to a remote.
type Upload struct {
	Entry    *entry.Entry
	Sealed   entry.Sealed
	Open     func(entry.Blob) (Content, error)
	Care     Care
	Progress Progress
	// Visible, if set, is called once readers can find the entry, while the upload tidies up.
	Visible func()
}

// Care is how far an upload trusts that the remote has a chunk already.
type Care int

// The degrees of care.
const (
	// Thorough asks for each chunk.
	Thorough Care = iota
	// Quick takes the word of the command's last entry for the chunks that the two share.
	Quick
	// Repair sends even the chunks that the remote has, since some are damaged.
	Repair
)

// Upload stores an entry. Readers see the one that was there before or all of
// this one, even if this process is killed.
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
	packs := append(plan(u.Entry.Blobs()), h.packs()...)

	names := chunkNames(packs...)

	// Requests that needn't wait for each other go together: far away, round trips are the cost.
	claim := begin(func() (func(), error) { return r.claim(ctx, names) })
	var tidying sync.WaitGroup
	defer tidying.Wait()
	defer func() {
		release, _ := claim()
		release()
	}()
	others := func() ([]digest.Key, error) { return r.Variants(ctx, u.Entry.Base) }
	if !u.Entry.Base.IsZero() && len(names) <= r.workers { // after a long upload the list would be out of date
		others = begin(others)
		defer func() { _, _ = others() }()
	}
	there, checked := r.vouched(ctx, u, names)
	needs := func(ctx context.Context, name id) (needed bool, err error) {
		present := there[name]
		if !present && u.Care != Repair {
			present, err = r.has(ctx, chunks, name)
		}
		if err == nil {
			_, err = claim()
		}
		return !present, err
	}
	if err := r.sendPacks(ctx, packs, open, needs, newTally(u.Progress, packs)); err != nil {
		return err
	}
	err := r.publish(ctx, u.Entry, h, others, checked)
	if err == nil && u.Visible != nil {
		tidying.Go(u.Visible)
	}
	return err
}

// publish stores an entry's head, and what leads to it. A reader that comes between them only misses.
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

func (r *Remote) sendPacks(ctx context.Context, packs []pack, open opener, needs func(context.Context, id) (bool, error), t *tally) error {
	type job struct {
		pack  pack
		index int
		sound func() error
	}
	var jobs []job
	for _, p := range packs {
		sound := sync.OnceValue(func() error { return checkLarge(p, open) })
		for i := range p.chunkCount() {
			jobs = append(jobs, job{p, i, sound})
		}
	}
	return each(ctx, r.workers, jobs, func(ctx context.Context, j job) error {
		name, size := j.pack.chunk(j.index)
		defer t.add(size)
		if needed, err := needs(ctx, name); !needed || err != nil {
			return err
		}
		if err := r.transfers.take(ctx); err != nil {
			return err
		}
		defer r.transfers.free()
		buf := getBuffer()
		defer buffers.Put(buf)
		plain := buf[:size]
		if err := cmp.Or(j.sound(), readChunk(j.pack, j.index, open, plain)); err != nil {
			return err
		}
		packed, err := r.codec.compress(nil, plain)
		if err != nil {
			return err
		}
		return r.put(ctx, chunks, name, packed)
	})
}

// checkLarge checks a blob of several chunks before the first is sent. Damage
// must not leave this machine: other writers would take the chunk for granted.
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

// readChunk fills plain, and checks the blobs that lie wholly in it.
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
