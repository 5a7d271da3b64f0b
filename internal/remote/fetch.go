package remote

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/cachier-cli/cachier/internal/entry"
)

// A Progress is called with the number of bytes that a transfer has done, and its total. Both count
// uncompressed bytes. It is called concurrently, and may be nil.
type Progress func(done, total int64)

// A progressCounter adds up a transfer's bytes and reports them. A nil counter does nothing.
type progressCounter struct {
	report Progress
	total  int64
	done   atomic.Int64
}

func newProgressCounter(report Progress, packs []pack) *progressCounter {
	t := &progressCounter{report: report}
	for _, p := range packs {
		t.total += p.size
	}
	return t
}

func (t *progressCounter) add(n int) {
	if t != nil && t.report != nil {
		t.report(t.done.Add(int64(n)), t.total)
	}
}

// each calls do for every item, with up to workers calls at once. It stops at the first error or
// when ctx ends, and returns that error or the context's cause.
func each[T any](ctx context.Context, workers int, items []T, do func(context.Context, T) error) error {
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(workers)
	for _, item := range items {
		if running.Err() != nil {
			break
		}
		group.Go(func() error { return do(running, item) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return context.Cause(ctx)
}

// A Sink takes a blob's bytes, which it must check against the digest. It is called concurrently.
type Sink func(b entry.Blob, content io.Reader) error

// Fetch downloads the blobs of e for which wanted returns true, and passes each to sink. A
// *DamageError means that a chunk is missing or corrupt. An error of sink's own is returned as it
// is.
func (r *Remote) Fetch(ctx context.Context, e *Entry, wanted func(entry.Blob) bool, sink Sink, progress Progress) error {
	packs := slices.DeleteFunc(planPacks(e.Blobs()), func(p pack) bool { return !slices.ContainsFunc(p.blobs, wanted) })
	w, t := r.newWindow(), newProgressCounter(progress, packs)
	return each(ctx, r.workers, packs, func(ctx context.Context, p pack) error {
		return r.readPack(ctx, p, w, t).eachBlob(func(b entry.Blob, content io.Reader) error {
			if !wanted(b) {
				return nil
			}
			return sink(b, content)
		})
	})
}

// A window is a semaphore that bounds how many chunks a transfer's readers fetch ahead, in total.
type window chan struct{}

func (r *Remote) newWindow() window { return make(window, r.workers-1) }

// A packReader reads a pack's bytes in order, and fetches later chunks ahead while the window has
// room. The chunk that it needs next takes no room in the window, so readers can't starve each
// other.
type packReader struct {
	ctx      context.Context
	remote   *Remote
	pack     pack
	window   window
	progress *progressCounter

	next  int            // the index of the first chunk that has not been requested
	ahead []chan fetched // the chunks requested ahead; each takes room in the window
	held  *buffer        // the buffer that rest points into
	rest  []byte         // the unread bytes of the current chunk
	err   error
}

// fetched is the result of fetching a chunk. plain is the decompressed chunk, which lies in buf.
type fetched struct {
	buf   *buffer
	plain []byte
	err   error
}

func (r *Remote) readPack(ctx context.Context, p pack, w window, t *progressCounter) *packReader {
	return &packReader{ctx: ctx, remote: r, pack: p, window: w, progress: t}
}

// eachBlob passes each of the pack's blobs to sink, and skips any bytes that sink leaves unread.
func (p *packReader) eachBlob(sink Sink) error {
	defer p.setBuffer(nil)
	for _, b := range p.pack.blobs {
		content := io.LimitReader(p, b.Size)
		err := sink(b, content)
		if err == nil {
			_, err = io.Copy(io.Discard, content)
		}
		if err != nil && p.err != nil && !errors.Is(p.err, io.EOF) {
			return p.err // the failed fetch is the cause, whatever error the sink returned
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (p *packReader) Read(buf []byte) (int, error) {
	if len(p.rest) == 0 && p.err == nil {
		p.rest, p.err = p.nextChunk()
		p.progress.add(len(p.rest))
	}
	if len(p.rest) == 0 {
		return 0, p.err
	}
	n := copy(buf, p.rest)
	p.rest = p.rest[n:]
	return n, nil
}

// nextChunk waits for the next chunk and returns its bytes, which are valid until the next call. It
// returns io.EOF after the last chunk.
func (p *packReader) nextChunk() ([]byte, error) {
	var now chan fetched
	switch {
	case len(p.ahead) > 0:
		now, p.ahead = p.ahead[0], p.ahead[1:]
		<-p.window
	case p.next < p.pack.chunkCount():
		now = p.start()
	default:
		return nil, io.EOF
	}
	for room := true; room && p.next < p.pack.chunkCount(); {
		select {
		case p.window <- struct{}{}:
			p.ahead = append(p.ahead, p.start())
		default:
			room = false
		}
	}
	result := <-now
	p.setBuffer(result.buf)
	return result.plain, result.err
}

// setBuffer makes next the current buffer, and returns the previous buffer to the pool.
func (p *packReader) setBuffer(next *buffer) {
	if p.held != nil {
		buffers.Put(p.held)
	}
	p.held = next
}

// start begins to fetch chunk p.next, and returns the channel on which the result will arrive.
func (p *packReader) start() chan fetched {
	name, size := p.pack.chunk(p.next)
	p.next++
	result := make(chan fetched, 1)
	go func() {
		var f fetched
		value, err := p.remote.getChunk(p.ctx, name)
		switch {
		case errors.Is(err, ErrAbsent):
			f.err = damaged("a part of it is gone, perhaps evicted")
		case err != nil:
			f.err = err
		default:
			f.buf = getBuffer()
			f.plain, f.err = p.remote.codec.decompress(f.buf[:], value, size)
		}
		result <- f
	}()
	return result
}

func (r *Remote) getChunk(ctx context.Context, name id) ([]byte, error) {
	if err := r.transfers.take(ctx); err != nil {
		return nil, err
	}
	defer r.transfers.free()
	return r.get(ctx, chunks, name)
}
