package fsys

import "bytes"

// blockSize is the smallest hole of most filesystems.
const blockSize = 4 << 10

var zeros [blockSize]byte

// Sparse fills a new file of a known size, and leaves a hole for each block of zeros.
type Sparse struct {
	File File
	Size int64

	allocated bool // File was preallocated, so holes must be punched rather than skipped
}

// SparseCopy returns a Sparse for writing a copy of src, which has size bytes, to dst. It may
// preallocate a large dst, but copies nothing itself.
func SparseCopy(dst, src File, size int64) Sparse {
	const large = 16 << 20
	return Sparse{dst, size, size >= large && preallocate(dst, src, size)}
}

// Put writes p at offset, except for its blocks of zeros. Calls may come in any order, and from several
// goroutines at once.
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

// firstRun returns the length of the run of blocks at the start of p that are either all empty (only
// zeros) or all not empty, and which of the two. offset is p's position in the file.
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

// WriteAt implements io.WriterAt by calling Put.
func (s Sparse) WriteAt(p []byte, offset int64) (int, error) {
	if err := s.Put(offset, p); err != nil {
		return 0, err
	}
	return len(p), nil
}
