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

// These numbers, and the order of an entry's blobs, decide the names of chunks. Changing them makes
// the entries on existing remotes unreadable.
const (
	// chunkSize is the most that a chunk holds, before compression. It leaves room in
	// protocol.MaxBody for what zstd adds to data that it can't compress.
	chunkSize = 1000 << 10
	// A blob of at least largeBlobSize bytes gets a pack to itself.
	largeBlobSize = 128 << 10
	// meanPackWeight is the mean weight of a pack of small blobs. A blob's weight is its size plus
	// blobOverhead, so that tiny blobs don't make endless packs.
	meanPackWeight, blobOverhead = 256 << 10, 128
)

// A pack is a run of blobs that are stored together, end to end. It is either one large blob, cut
// into as many chunks as it needs, or many small blobs in a single chunk. Packing saves a request
// for each small file. A pack's name is the digest of its blobs' digests and sizes.
type pack struct {
	blobs []entry.Blob
	size  int64
	name  id
}

// planPacks groups an entry's blobs into packs. Readers and writers derive the same packs from the
// entry's record, so no table of packs has to be stored or trusted.
//
// A blob's own digest decides whether a pack ends after it. So a change to one file of a tree
// leaves most packs as they were, and those are not uploaded again.
func planPacks(blobs []entry.Blob) []pack {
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
		if b.Size >= largeBlobSize {
			packs = append(packs, newPack(b))
			continue
		}
		if size+b.Size > chunkSize {
			flush()
		}
		open, size = append(open, b), size+b.Size
		if int64(binary.BigEndian.Uint32(b.Digest[:])%meanPackWeight) < b.Size+blobOverhead {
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

// A codec compresses and decompresses chunks. It creates its encoder and its decoder on first use,
// because most calls need at most one of them.
type codec struct {
	encoder func() (*zstd.Encoder, error)
	decoder func() (*zstd.Decoder, error)
}

func newCodec(workers int) *codec {
	workers = min(workers, runtime.GOMAXPROCS(0), 8)
	return &codec{
		// The level is the fastest, because the user waits for the upload. zstd's checksum
		// is off, because readers check digests.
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

// compress appends the compressed form of plain to dst.
func (c *codec) compress(dst, plain []byte) ([]byte, error) {
	encoder, err := c.encoder()
	if err != nil {
		return nil, err
	}
	return encoder.EncodeAll(plain, dst), nil
}

// A buffer holds a chunk. The spare bytes let the decoder take its fast path to the very end.
type buffer [chunkSize + 64]byte

// buffers reuses chunk buffers. Otherwise a transfer would zero and fault in as much new memory as
// it moves.
var buffers = sync.Pool{New: func() any { return new(buffer) }}

func getBuffer() *buffer { return buffers.Get().(*buffer) }

// decompress decompresses packed into the start of dst, and never allocates beyond dst's capacity.
// It returns a *DamageError unless the result is exactly size bytes.
func (c *codec) decompress(dst, packed []byte, size int) ([]byte, error) {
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
