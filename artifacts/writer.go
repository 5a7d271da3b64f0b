package artifacts

import (
	"cmp"
	"errors"
	"os"

	"github.com/cachier-cli/cachier/internal/digest"
)

// piecesAhead is how many pieces of output may be waiting to be written before the command has to wait.
const piecesAhead = 4

// pieceWriter hashes and writes a recording on a goroutine of its own, so that the command needn't wait for either. It
// gathers the bytes into pieces of digest.PieceSize, for which hashing and writing are quickest.
type pieceWriter struct {
	file    *os.File
	hasher  digest.Hasher
	filling []byte
	full    chan []byte
	spent   chan spentPiece
	closed  bool
}

// spentPiece is a buffer that can be used again, and the error from writing what it held.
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

// write queues a copy of p. An error comes from the write of an earlier piece.
func (w *pieceWriter) write(p []byte) (err error) {
	for len(p) > 0 && err == nil {
		n := min(len(p), digest.PieceSize-len(w.filling))
		w.filling, p = append(w.filling, p[:n]...), p[n:]
		if len(w.filling) == digest.PieceSize {
			w.full <- w.filling
			spent := <-w.spent
			w.filling, err = spent.buf, spent.err
		}
	}
	return err
}

// close writes what is left and closes the file. It returns any error that write has not returned. A second call does
// nothing.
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
