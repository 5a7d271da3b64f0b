package remote

import (
	"encoding/binary"
	"runtime"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/wire"
)

// These numbers, and the order of an entry's blobs, are part of the layout.
const (
	// chunkSize leaves room in protocol.MaxBody for what zstd adds to random bytes.
	chunkSize = 1000 << 10
	// A blob of aloneFrom bytes is worth a request of its own.
	aloneFrom = 128 << 10
	// packAim is a pack's mean weight. A blob weighs its size plus blobWeight.
	packAim, blobWeight = 256 << 10, 128
)

// A pack is blobs that travel together, end to end: one large blob, cut into
// chunks, or many small ones in one chunk.
type pack struct {
	blobs []entry.Blob
	size  int64
	name  id
}

// plan groups an entry's blobs. Readers and writers derive the same packs from
// the record, so there is no table of them to store or to trust. A blob's own
// digest decides whether a pack ends with it, so a change to one file of a tree
// leaves the other packs as they were, and they aren't sent again.
func plan(blobs []entry.Blob) []pack {
	var packs []pack
	var open []entry.Blob
	var size int64
	flush := func() {
		if len(open) > 0 {
			packs = append(packs, newPack(open...))
		}
		open, size = nil, 0
	}
	for _, b := range blobs {
		if b.Size >= aloneFrom {
			packs = append(packs, newPack(b))
			continue
		}
		if size+b.Size > chunkSize {
			flush()
		}
		open, size = append(open, b), size+b.Size
		if int64(binary.BigEndian.Uint32(b.Digest[:])%packAim) < b.Size+blobWeight {
			flush()
		}
	}
	flush()
	return packs
}

func newPack(blobs ...entry.Blob) pack {
	p := pack{blobs: blobs}
	var w wire.Writer
	for _, b := range blobs {
		w.Digest(b.Digest)
		w.Int(b.Size)
		p.size += b.Size
	}
	p.name = digest.Of(w.Buf)
	return p
}

func (p pack) chunkCount() int { return int((p.size + chunkSize - 1) / chunkSize) }

// chunk returns the name and the uncompressed size of the pack's i-th chunk.
func (p pack) chunk(i int) (id, int) {
	name := digest.Of(binary.BigEndian.AppendUint64(p.name[:], uint64(i)))
	return name, int(min(chunkSize, p.size-int64(i)*chunkSize))
}

func chunkNames(packs ...pack) []id {
	var names []id
	for _, p := range packs {
		for i := range p.chunkCount() {
			name, _ := p.chunk(i)
			names = append(names, name)
		}
	}
	return names
}

// A codec makes its encoder and decoder on first use: most calls need one at most.
type codec struct {
	encoder func() (*zstd.Encoder, error)
	decoder func() (*zstd.Decoder, error)
}

func newCodec(workers int) *codec {
	workers = min(workers, runtime.GOMAXPROCS(0), 8)
	return &codec{
		// The user waits for the upload, and digests make zstd's own checksum needless.
		encoder: sync.OnceValues(func() (*zstd.Encoder, error) {
			return zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderCRC(false),
				zstd.WithWindowSize(1<<20), zstd.WithEncoderConcurrency(workers))
		}),
		decoder: sync.OnceValues(func() (*zstd.Decoder, error) {
			return zstd.NewReader(nil, zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderMaxMemory(8<<20),
				zstd.WithDecoderConcurrency(workers))
		}),
	}
}

// compress appends the packed form of plain to dst.
func (c *codec) compress(dst, plain []byte) ([]byte, error) {
	encoder, err := c.encoder()
	if err != nil {
		return nil, err
	}
	return encoder.EncodeAll(plain, dst), nil
}

// A buffer holds a chunk. The spare bytes let the decoder take its fast path to the very end.
type buffer [chunkSize + 64]byte

// buffers spares a transfer from clearing, and faulting in, as much memory as it moves.
var buffers = sync.Pool{New: func() any { return new(buffer) }}

func getBuffer() *buffer { return buffers.Get().(*buffer) }

// expand unpacks exactly size bytes into the start of dst, and never outgrows it.
func (c *codec) expand(dst, packed []byte, size int) ([]byte, error) {
	decoder, err := c.decoder()
	if err != nil {
		return nil, err
	}
	plain, err := decoder.DecodeAll(packed, dst[:0])
	if err != nil || len(plain) != size {
		return nil, damaged("stored bytes were altered")
	}
	return plain, nil
}
