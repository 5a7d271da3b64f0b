package remote

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"sync"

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
	Entry  *entry.Entry
	Sealed entry.Sealed
	Open   func(entry.Blob) (Content, error)
	// Repair sends even the chunks that the remote has, since some are damaged.
	Repair   bool
	Progress Progress
}

// Upload stores an entry. Readers see the one that was there before or all of
// this one, even if this process is killed.
func (r *Remote) Upload(ctx context.Context, u Upload) error {
	if err := checkSize(u.Entry); err != nil {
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

	release, err := r.claim(ctx, chunkNames(packs...))
	defer release()
	if err != nil {
		return err
	}
	if err := r.sendPacks(ctx, packs, open, u.Repair, newTally(u.Progress, packs)); err != nil {
		return err
	}
	if err := r.put(ctx, heads, id(u.Entry.Key), h.encode()); err != nil || u.Entry.Base.IsZero() {
		return err
	}
	return r.addVariant(ctx, u.Entry.Base, u.Entry.Key)
}

type inMemory struct{ *bytes.Reader }

func (inMemory) Close() error { return nil }

type opener func(entry.Blob) (Content, error)

func (r *Remote) sendPacks(ctx context.Context, packs []pack, open opener, repair bool, t *tally) error {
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
		if !repair {
			if present, err := r.has(ctx, chunks, name); present || err != nil {
				return err
			}
		}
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
