package artifacts

import (
	"encoding/binary"
	"errors"
	"hash/maphash"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
)

// holdUpTo is the largest recording that stays in memory between its check and its replay.
const holdUpTo = 1 << 20

// ErrMalformed means that a recording matches its digest, but is not a valid series of records of the stated sizes.
var ErrMalformed = errors.New("the stored output is malformed")

// Playback is a recording of stdout and stderr whose digest has been checked, and which is ready to be replayed.
type Playback struct {
	streams entry.Streams
	held    []byte
	// replacement, if it is set, is played in place of all that was recorded of the stream replaced.
	replacement *string
	replaced    Stream

	// A large recording is read once for the check and again for the replay. sums has a quick hash of each piece from
	// the first reading, which proves that the second gives the same bytes.
	path string
	file fsys.File
	seed maphash.Seed
	sums []uint64
}

// OpenStreams checks a recording's blob, and returns a *DamageError if it is missing or damaged. The Playback works
// even if the entry is removed afterwards. The caller must close it.
func (s *Store) OpenStreams(streams entry.Streams) (*Playback, error) {
	p, b := &Playback{streams: streams, held: streams.Inline}, streams.Blob
	if b.Size > holdUpTo {
		var err error
		if p.file, err = s.open(b); err != nil {
			return nil, err
		}
		p.path, p.seed, p.sums = s.Path(b.Digest), maphash.MakeSeed(), make([]uint64, (b.Size+digest.PieceSize-1)/digest.PieceSize)
		err = s.check(p.file, b, func(offset int64, piece []byte) error {
			p.sums[offset/digest.PieceSize] = maphash.Bytes(p.seed, piece)
			return nil
		})
		if err != nil {
			p.Close()
			return nil, err
		}
		return p, nil
	}
	if streams.InBlob() {
		var err error
		if p.held, err = s.readAll(b); err != nil {
			return nil, err
		}
	}
	return p, nil
}

// CheckStreams checks a recording as OpenStreams does, and also returns ErrMalformed if its records are not well
// formed. That matters for a recording that came from outside this cache.
func (s *Store) CheckStreams(streams entry.Streams) error {
	p, err := s.OpenStreams(streams)
	if err != nil {
		return err
	}
	defer p.Close()
	return p.Play(func(Stream, []byte) error { return nil })
}

// Play gives write the output in its order of arrival. It returns write's error, ErrMalformed, or a *DamageError if the
// blob has changed since its check. Some output may have been written by then.
func (p *Playback) Play(write func(Stream, []byte) error) error {
	d := decoder{write: write}
	if p.replacement != nil {
		rest := []byte(*p.replacement)
		d.write = func(s Stream, piece []byte) error {
			if s == p.replaced {
				piece, rest = rest, nil
			}
			if len(piece) == 0 {
				return nil
			}
			return write(s, piece)
		}
	}
	if p.sums == nil {
		if err := d.feed(p.held); err != nil {
			return err
		}
		return d.end(p.streams)
	}
	buf := digest.GetPiece()
	defer buf.Release()
	for i, sum := range p.sums {
		offset := int64(i) * digest.PieceSize
		piece := buf[:min(digest.PieceSize, p.streams.Blob.Size-offset)]
		if n, _ := p.file.ReadAt(piece, offset); n < len(piece) || maphash.Bytes(p.seed, piece) != sum {
			return &DamageError{p.path, errors.New("it changed while it was being replayed")}
		}
		if err := d.feed(piece); err != nil {
			return err
		}
	}
	return d.end(p.streams)
}

// Text returns all of one stream. Its errors are those of Play.
func (p *Playback) Text(of Stream) (string, error) {
	var text strings.Builder
	err := p.Play(func(s Stream, piece []byte) error {
		if s == of {
			text.Write(piece)
		}
		return nil
	})
	return text.String(), err
}

// Replace has Play give text in place of one stream, all at once where that stream began.
func (p *Playback) Replace(of Stream, text string) { p.replaced, p.replacement = of, &text }

// ReadStream returns all of one stream of a recording.
func (s *Store) ReadStream(streams entry.Streams, of Stream) (string, error) {
	p, err := s.OpenStreams(streams)
	if err != nil {
		return "", err
	}
	defer p.Close()
	return p.Text(of)
}

// Close releases the recording.
func (p *Playback) Close() {
	if p.sums != nil {
		_ = p.file.Close()
	}
}

// decoder parses records from bytes that may be cut into pieces anywhere.
type decoder struct {
	write  func(Stream, []byte) error
	header []byte // the part of a varint seen so far
	stream Stream
	left   int // bytes of the present record still to come
	totals [Stderr + 1]int64
}

func (d *decoder) feed(p []byte) error {
	for len(p) > 0 {
		if d.left > 0 {
			n := min(d.left, len(p))
			if err := d.write(d.stream, p[:n]); err != nil {
				return err
			}
			d.totals[d.stream] += int64(n)
			d.left, p = d.left-n, p[n:]
			continue
		}
		d.header, p = append(d.header, p[0]), p[1:]
		v, n := binary.Uvarint(d.header)
		if n == 0 && len(d.header) < binary.MaxVarintLen32 {
			continue
		}
		if n <= 0 || v>>1 == 0 || v>>1 > maxRecord {
			return ErrMalformed
		}
		d.header, d.stream, d.left = d.header[:0], Stdout+Stream(v&1), int(v>>1)
	}
	return nil
}

// end returns ErrMalformed unless the last record is complete, and each stream had the size in want.
func (d *decoder) end(want entry.Streams) error {
	if d.left > 0 || len(d.header) > 0 || d.totals[Stdout] != want.Stdout || d.totals[Stderr] != want.Stderr {
		return ErrMalformed
	}
	return nil
}
