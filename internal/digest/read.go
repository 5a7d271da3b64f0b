package digest

import (
	"errors"
	"io"
	"runtime"
	"sync"
	"sync/atomic"

	"lukechampine.com/blake3/guts"

	"github.com/cachier-cli/cachier/internal/parallel"
)

// PieceSize is how much of a file is read at a time. A piece fits in a core's own CPU cache, so each
// byte is fetched from memory only once.
const PieceSize = 256 << 10

// ErrShort means that a file ended before its expected size.
var ErrShort = errors.New("shorter than expected")

// Piece is a buffer for one read.
type Piece [PieceSize]byte

var pieces = sync.Pool{New: func() any { return new(Piece) }}

// GetPiece takes a buffer from a shared pool. The caller must call Release when done with it.
func GetPiece() *Piece { return pieces.Get().(*Piece) }

// Release returns the buffer to the pool.
func (p *Piece) Release() { pieces.Put(p) }

var bytesRead atomic.Int64

// BytesRead returns how many bytes Read has hashed in this process. Storing and restoring a file hash
// it too, so the count measures the progress of hashing, storing and restoring alike.
func BytesRead() int64 { return bytesRead.Load() }

// Visitor is called with each piece that Read has hashed, so that a caller can copy exactly the bytes
// that the digest covers. Pieces come in any order, and from several goroutines at once. The slice is
// valid only during the call.
type Visitor func(offset int64, piece []byte) error

// Read returns the digest of the first size bytes of r, using every core for a large file. visit may be
// nil. The error is ErrShort if r has fewer bytes, and otherwise comes from r or from visit.
func Read(r io.ReaderAt, size int64, visit Visitor) (Digest, error) {
	if size <= PieceSize {
		var d Digest
		err := readPiece(r, 0, size, visit, func(p []byte) { d = Of(p) })
		return d, err
	}
	values := make([]chainingValue, (size+PieceSize-1)/PieceSize)
	err := parallel.Each(len(values), runtime.GOMAXPROCS(0), func(i int) error {
		offset := int64(i) * PieceSize
		return readPiece(r, offset, min(PieceSize, size-offset), visit, func(p []byte) {
			values[i] = guts.ChainingValue(hashSubtree(p, uint64(offset/guts.ChunkSize)))
		})
	})
	if err != nil {
		return Digest{}, err
	}
	return rootDigest(mergeSubtrees(values)), nil
}

func readPiece(r io.ReaderAt, offset, size int64, visit Visitor, hash func([]byte)) error {
	buf := GetPiece()
	defer buf.Release()
	p := buf[:size]
	if n, err := r.ReadAt(p, offset); n < len(p) {
		if errors.Is(err, io.EOF) {
			return ErrShort
		}
		return err
	}
	hash(p)
	bytesRead.Add(size)
	if visit == nil {
		return nil
	}
	return visit(offset, p)
}

// ReadAll returns the digest and the length of all that r yields.
func ReadAll(r io.Reader) (Digest, int64, error) {
	buf := GetPiece()
	defer buf.Release()
	h := NewHasher()
	n, err := io.CopyBuffer(h, struct{ io.Reader }{r}, buf[:])
	return h.Sum(), n, err
}
