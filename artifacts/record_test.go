//go:build unix

package artifacts

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/treetest"
)

// transcript is output with each byte's stream beside it, so that only order counts, and not how writes were cut.
type transcript struct{ content, streams []byte }

func (t *transcript) write(s Stream, p []byte) error {
	t.content, t.streams = append(t.content, p...), append(t.streams, bytes.Repeat([]byte{byte(s)}, len(p))...)
	return nil
}

func record(t *testing.T, s *Store, write func(*Recorder)) entry.Streams {
	r := s.Record(1<<10, 1<<30, func(int64) error { return nil })
	defer r.Close()
	write(r)
	streams, err := r.Finish()
	must(t, err)
	must(t, r.Publish())
	return streams
}

func TestRandomOutputIsReplayedInOrder(t *testing.T) {
	s := newStore(t)
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 4))
		var want, got transcript
		p, err := s.OpenStreams(record(t, s, func(r *Recorder) {
			for range seed {
				stream, piece := Stdout+Stream(random.IntN(2)), treetest.Bytes(random)
				r.Write(stream, piece)
				_ = want.write(stream, piece)
			}
		}))
		must(t, err)
		must(t, p.Play(got.write))
		p.Close()
		if !bytes.Equal(got.content, want.content) || !bytes.Equal(got.streams, want.streams) {
			t.Fatalf("seed %d: the replay differs", seed)
		}
	}
}

func TestEqualOutputIsOneBlobHoweverItWasWritten(t *testing.T) {
	s := newStore(t)
	in := func(size int) entry.Blob {
		return record(t, s, func(r *Recorder) {
			for piece := range slices.Chunk(make([]byte, 1<<20), size) {
				r.Write(Stdout, piece)
			}
		}).Blob
	}
	if a, b := in(1000), in(70_000); a != b {
		t.Errorf("got %v and %v", a, b)
	}
}

func TestChangeAfterTheCheckIsNotDelivered(t *testing.T) {
	s := newStore(t)
	streams := record(t, s, func(r *Recorder) { r.Write(Stdout, make([]byte, 3*holdUpTo)) })
	p, err := s.OpenStreams(streams)
	must(t, err)
	defer p.Close()
	f, err := os.OpenFile(s.Path(streams.Blob.Digest), os.O_WRONLY, 0)
	must(t, err)
	_, err = f.WriteAt([]byte{1}, 2*holdUpTo+1000)
	must(t, errors.Join(err, f.Close()))

	var got transcript
	if _, damaged := errors.AsType[*DamageError](p.Play(got.write)); !damaged || bytes.IndexByte(got.content, 1) >= 0 {
		t.Errorf("damage reported: %t; the changed byte is at %d of the output", damaged, bytes.IndexByte(got.content, 1))
	}
}

func FuzzRecords(f *testing.F) {
	f.Add([]byte("\x04hi\x03!"), uint8(1))
	f.Add([]byte("\xff\xff\xff\xff\xff\xff"), uint8(3))
	f.Fuzz(func(t *testing.T, records []byte, cut uint8) {
		var whole, pieces transcript
		a, b := decoder{write: whole.write}, decoder{write: pieces.write}
		errA := a.feed(records)
		var errB error
		for piece := range slices.Chunk(records, int(cut)+1) {
			if errB = b.feed(piece); errB != nil {
				break
			}
		}
		if !errors.Is(errA, errB) || !bytes.Equal(whole.content, pieces.content) || !bytes.Equal(whole.streams, pieces.streams) {
			t.Errorf("whole: %q, %v; in pieces: %q, %v", whole.content, errA, pieces.content, errB)
		}
	})
}
