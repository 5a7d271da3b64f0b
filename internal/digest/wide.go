package digest

import (
	"math/bits"

	wide "lukechampine.com/blake3"
	"lukechampine.com/blake3/guts"
)

// wideFrom is the length above which the second BLAKE3 library, which fills
// wider vectors, is the faster one.
const wideFrom = 1 << 10

const vector = guts.MaxSIMD * guts.ChunkSize

// chain is the value that stands for a subtree of BLAKE3's Merkle tree.
type chain = [8]uint32

// Hasher computes the digest of all that is written to it.
type Hasher struct{ h *wide.Hasher }

// NewHasher returns a Hasher of no bytes.
func NewHasher() Hasher { return Hasher{wide.New(Size, nil)} }

func (h Hasher) Write(p []byte) (int, error) { return h.h.Write(p) }

// Sum returns the digest of the bytes so far.
func (h Hasher) Sum() (d Digest) {
	h.h.Sum(d[:0])
	return d
}

func wideSum(p []byte) Digest { return root(subtree(p, 0)) }

// subtree hashes p, which starts at the given chunk of the whole, on this
// thread alone: callers have better ways to keep the cores busy.
func subtree(p []byte, chunk uint64) guts.Node {
	if len(p) <= vector {
		return guts.CompressSlice(p, &guts.IV, chunk, 0)
	}
	left := vector * leftShare((len(p)+vector-1)/vector)
	return guts.ParentNode(
		guts.ChainingValue(subtree(p[:left], chunk)),
		guts.ChainingValue(subtree(p[left:], chunk+uint64(left/guts.ChunkSize))),
		&guts.IV, 0)
}

// join merges two or more adjacent subtrees, all but the last of equal size.
func join(chains []chain) guts.Node {
	side := func(c []chain) chain {
		if len(c) == 1 {
			return c[0]
		}
		return guts.ChainingValue(join(c))
	}
	left := leftShare(len(chains))
	return guts.ParentNode(side(chains[:left]), side(chains[left:]), &guts.IV, 0)
}

// leftShare is how many of n leaves, two or more, BLAKE3 puts on the left: the largest power of two below n.
func leftShare(n int) int { return 1 << (bits.Len(uint(n-1)) - 1) }

func root(n guts.Node) (d Digest) {
	n.Flags |= guts.FlagRoot
	out := guts.WordsToBytes(guts.CompressNode(n))
	copy(d[:], out[:])
	return d
}
