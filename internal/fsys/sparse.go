package fsys

import "bytes"

// blockSize is the smallest hole of most filesystems.
const blockSize = 4 << 10

var zeros [blockSize]byte

// Sparse fills a new file of a known size, and leaves a hole for each block of zeros.
type Sparse struct {
	File File
	Size int64
}

// Put writes p at offset. Pieces may come in any order, and several at once.
func (s Sparse) Put(offset int64, p []byte) error {
	end, from := offset+int64(len(p)), 0
	for at := 0; at < len(p); {
		block := p[at:min(len(p), at+blockSize-int((offset+int64(at))%blockSize))]
		next := at + len(block)
		if bytes.Equal(block, zeros[:len(block)]) {
			if _, err := s.File.WriteAt(p[from:at], offset+int64(from)); err != nil {
				return err
			}
			from = next
		}
		at = next
	}
	if from == len(p) && from > 0 && end == s.Size {
		return s.File.Truncate(end)
	}
	_, err := s.File.WriteAt(p[from:], offset+int64(from))
	return err
}

// WriteAt is Put as an io.WriterAt.
func (s Sparse) WriteAt(p []byte, offset int64) (int, error) {
	if err := s.Put(offset, p); err != nil {
		return 0, err
	}
	return len(p), nil
}
