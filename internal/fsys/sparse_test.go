package fsys

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"testing"
)

func TestSparseWritesEveryByte(t *testing.T) {
	r, dir := rand.New(rand.NewPCG(1, 1)), t.TempDir()
	for i := range 200 {
		want := make([]byte, r.IntN(5*blockSize))
		for range min(r.IntN(4), len(want)) {
			want[r.IntN(len(want))] = 1
		}
		path, piece := filepath.Join(dir, strconv.Itoa(i)), 1+r.IntN(3*blockSize)
		f, err := Create(path, 0o600)
		if err != nil {
			t.Fatal(err)
		}
		for _, n := range r.Perm((len(want) + piece - 1) / piece) {
			err = errors.Join(err, Sparse{File: f, Size: int64(len(want))}.Put(int64(n*piece), want[n*piece:min(len(want), (n+1)*piece)]))
		}
		err = errors.Join(err, f.Close())
		if got, _ := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("file %d: %d bytes in pieces of %d came back as %d others (%v)", i, len(want), piece, len(got), err)
		}
	}
}
