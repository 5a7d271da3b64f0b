package fsys

import "bytes"

// blockSize is the smallest hole of most filesystems.
const blockSize = 4 << 10

var zeros [blockSize]byte

// Sparse fills a new file of a known size, and leaves a hole for each block of zeros.
type Sparse struct {
	File File
	Size int64

	allocated bool // so a hole has to be made
}

// SparseCopy returns the Sparse that fills dst with what src holds.
func SparseCopy(dst, src File, size int64) Sparse {
	const large = 16 << 20
	return Sparse{dst, size, size >= large && preallocate(dst, src, size)}
}

// Put writes p at offset. Pieces may come in any order, and several at once.
func (s Sparse) Put(offset int64, p []byte) (err error) {
	for len(p) > 0 && err == nil {
		n, empty := firstRun(offset, p)
		switch {
		case !empty:
			_, err = s.File.WriteAt(p[:n], offset)
		case s.allocated:
			punchHole(s.File, offset, int64(n))
		case offset+int64(n) == s.Size:
			err = s.File.Truncate(s.Size)
		}
		offset, p = offset+int64(n), p[n:]
	}
	return err
}

// firstRun measures the blocks at the start of p that are all zeros, or else those that none is.
func firstRun(offset int64, p []byte) (n int, empty bool) {
	for n < len(p) {
		block := p[n:min(len(p), n+blockSize-int((offset+int64(n))%blockSize))]
		isZero := bytes.Equal(block, zeros[:len(block)])
		if n == 0 {
			empty = isZero
		} else if isZero != empty {
			break
		}
		n += len(block)
	}
	return n, empty
}

// WriteAt is Put as an io.WriterAt.
func (s Sparse) WriteAt(p []byte, offset int64) (int, error) {
	if err := s.Put(offset, p); err != nil {
		return 0, err
	}
	return len(p), nil
}
