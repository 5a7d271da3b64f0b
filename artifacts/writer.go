package artifacts

import (
	"cmp"
	"errors"
	"os"

	"github.com/cachier-cli/cachier/internal/digest"
)

// piecesAhead is how many pieces a command may be ahead of the file.
const piecesAhead = 4

// pieceWriter hashes and writes a recording on a goroutine of its own, so that the command
// needn't wait for either. Both are quickest in whole pieces.
type pieceWriter struct {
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

func newPieceWriter(file *os.File) *pieceWriter {
	w := &pieceWriter{file: file, hasher: digest.NewHasher(), full: make(chan []byte, piecesAhead), spent: make(chan spentPiece, piecesAhead)}
	for range piecesAhead - 1 {
		w.spent <- spentPiece{}
	}
	go func() {
		defer close(w.spent)
		for buf := range w.full {
			_, _ = w.hasher.Write(buf)
			_, err := file.Write(buf)
			w.spent <- spentPiece{buf[:0], err}
		}
	}()
	return w
}

// write copies p. An error is that of an earlier piece.
func (w *pieceWriter) write(p []byte) (err error) {
	for len(p) > 0 && err == nil {
		n := min(len(p), digest.PieceSize-len(w.filling))
		if w.filling, p = append(w.filling, p[:n]...), p[n:]; len(w.filling) == digest.PieceSize {
			w.full <- w.filling
			spent := <-w.spent
			w.filling, err = spent.buf, spent.err
		}
	}
	return err
}

// close waits for the last write. It may be called more than once.
func (w *pieceWriter) close() (err error) {
	if w.closed {
		return nil
	}
	w.closed = true
	w.full <- w.filling
	close(w.full)
	for spent := range w.spent {
		err = cmp.Or(err, spent.err)
	}
	return errors.Join(err, w.file.Close())
}
