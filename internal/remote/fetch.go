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

// Progress hears how many of a transfer's bytes, uncompressed, are done. It is
// called concurrently, and may be nil.
type Progress func(done, total int64)

type tally struct {
	report Progress
	total  int64
	done   atomic.Int64
}

func newTally(report Progress, packs []pack) *tally {
	t := &tally{report: report}
	for _, p := range packs {
		t.total += p.size
	}
	return t
}

func (t *tally) add(n int) {
	if t != nil && t.report != nil {
		t.report(t.done.Add(int64(n)), t.total)
	}
}

// each calls do for every item, several at once, until one fails.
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

// Fetch hands the blobs of e that are wanted to sink.
func (r *Remote) Fetch(ctx context.Context, e *Entry, wanted func(entry.Blob) bool, sink Sink, progress Progress) error {
	packs := slices.DeleteFunc(plan(e.Blobs()), func(p pack) bool { return !slices.ContainsFunc(p.blobs, wanted) })
	w, t := r.newWindow(), newTally(progress, packs)
	return each(ctx, r.workers, packs, func(ctx context.Context, p pack) error {
		return r.readPack(ctx, p, w, t).eachBlob(func(b entry.Blob, content io.Reader) error {
			if !wanted(b) {
				return nil
			}
			return sink(b, content)
		})
	})
}

// A window bounds the chunks that all of a transfer's readers fetch ahead of need.
type window chan struct{}

func (r *Remote) newWindow() window { return make(window, r.workers-1) }

// A packReader yields a pack's bytes in order. It may always fetch the chunk
// that it needs now, so readers can't starve each other.
type packReader struct {
	ctx    context.Context
	remote *Remote
	pack   pack
	window window
	tally  *tally

	next  int            // the first chunk not yet asked for
	ahead []chan fetched // each holds a place in the window
	held  *buffer        // where rest lies
	rest  []byte
	err   error
}

type fetched struct {
	in    *buffer
	plain []byte
	err   error
}

func (r *Remote) readPack(ctx context.Context, p pack, w window, t *tally) *packReader {
	return &packReader{ctx: ctx, remote: r, pack: p, window: w, tally: t}
}

func (p *packReader) eachBlob(sink Sink) error {
	defer p.hold(nil)
	for _, b := range p.pack.blobs {
		content := io.LimitReader(p, b.Size)
		err := sink(b, content)
		if err == nil {
			_, err = io.Copy(io.Discard, content)
		}
		if err != nil && p.err != nil && !errors.Is(p.err, io.EOF) {
			return p.err // the cause, whatever the sink made of it
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (p *packReader) Read(buf []byte) (int, error) {
	if len(p.rest) == 0 && p.err == nil {
		p.rest, p.err = p.nextChunk()
		p.tally.add(len(p.rest))
	}
	if len(p.rest) == 0 {
		return 0, p.err
	}
	n := copy(buf, p.rest)
	p.rest = p.rest[n:]
	return n, nil
}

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
	p.hold(result.in)
	return result.plain, result.err
}

func (p *packReader) hold(next *buffer) {
	if p.held != nil {
		buffers.Put(p.held)
	}
	p.held = next
}

func (p *packReader) start() chan fetched {
	name, size := p.pack.chunk(p.next)
	p.next++
	result := make(chan fetched, 1)
	go func() {
		var f fetched
		switch value, err := p.remote.getChunk(p.ctx, name); {
		case errors.Is(err, ErrAbsent):
			f.err = damaged("a part of it is gone, perhaps evicted")
		case err != nil:
			f.err = err
		default:
			f.in = getBuffer()
			f.plain, f.err = p.remote.codec.expand(f.in[:], value, size)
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
