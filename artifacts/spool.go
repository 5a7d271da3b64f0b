package artifacts

import (
	"cmp"
	"errors"
	"os"

	"github.com/cachier-cli/cachier/internal/digest"
)

// spoolDepth is how many pieces a command may be ahead of the file.
const spoolDepth = 4

// spool hashes and writes a recording on a goroutine of its own, so that the command
// needn't wait for either. Both are quickest in whole pieces.
type spool struct {
	file    *os.File
	hasher  digest.Hasher
	filling []byte
	full    chan []byte
	spent   chan spentPiece
	closed  bool
}

// spentPiece is an emptied buffer, and what came of writing it.
type spentPiece struct {
	buf []byte
	err error
}

func newSpool(file *os.File) *spool {
	s := &spool{file: file, hasher: digest.NewHasher(), full: make(chan []byte, spoolDepth), spent: make(chan spentPiece, spoolDepth)}
	for range spoolDepth - 1 {
		s.spent <- spentPiece{}
	}
	go func() {
		defer close(s.spent)
		for buf := range s.full {
			_, _ = s.hasher.Write(buf)
			_, err := file.Write(buf)
			s.spent <- spentPiece{buf[:0], err}
		}
	}()
	return s
}

// write copies p. An error is that of an earlier piece.
func (s *spool) write(p []byte) (err error) {
	for len(p) > 0 && err == nil {
		n := min(len(p), digest.PieceSize-len(s.filling))
		if s.filling, p = append(s.filling, p[:n]...), p[n:]; len(s.filling) == digest.PieceSize {
			s.full <- s.filling
			spent := <-s.spent
			s.filling, err = spent.buf, spent.err
		}
	}
	return err
}

// close waits for the last write. It may be called more than once.
func (s *spool) close() (err error) {
	if s.closed {
		return nil
	}
	s.closed = true
	s.full <- s.filling
	close(s.full)
	for spent := range s.spent {
		err = cmp.Or(err, spent.err)
	}
	return errors.Join(err, s.file.Close())
}
