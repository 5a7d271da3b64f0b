package digest

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/zeebo/blake3"
)

func TestEveryWayToHashAgrees(t *testing.T) {
	data := make([]byte, 9*PieceSize+1)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data)
	sizes := []int{0, 1}
	for _, edge := range []int{64, 1024, 2048, 5000, simdBytes, 2 * simdBytes, 3 * simdBytes, PieceSize, 2 * PieceSize, 3 * PieceSize, 8 * PieceSize, 9 * PieceSize} {
		sizes = append(sizes, edge-1, edge, edge+1)
	}
	for _, size := range sizes {
		p := data[:size:size]
		want := Digest(blake3.Sum256(p))
		read, err := Read(bytes.NewReader(data), int64(size), nil)
		streamed, n, err2 := ReadAll(bytes.NewReader(p))
		if err != nil || err2 != nil || n != int64(size) || Of(p) != want || read != want || streamed != want {
			t.Errorf("%d bytes: Of %s, Read %s (%v), ReadAll %s (%v); want %s", size, Of(p), read, err, streamed, err2, want)
		}
	}
}

func TestReadReportsAShortFile(t *testing.T) {
	for _, size := range []int64{10, 3 * PieceSize} {
		if _, err := Read(bytes.NewReader(make([]byte, size-1)), size, nil); !errors.Is(err, ErrShort) {
			t.Errorf("%d bytes: got %v, want ErrShort", size, err)
		}
	}
}
