package digest

import (
	"math/bits"

	wide "lukechampine.com/blake3"
	"lukechampine.com/blake3/guts"
)

// wideThreshold is the length above which the second BLAKE3 library, which fills
// wider vectors, is the faster one.
const wideThreshold = 1 << 10

const simdBytes = guts.MaxSIMD * guts.ChunkSize

// chainingValue is the value that stands for a subtree of BLAKE3's Merkle tree.
type chainingValue = [8]uint32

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

func wideSum(p []byte) Digest { return rootDigest(hashSubtree(p, 0)) }

// hashSubtree hashes p, which starts at the given chunk of the whole, on this
// thread alone: callers have better ways to keep the cores busy.
func hashSubtree(p []byte, chunk uint64) guts.Node {
	if len(p) <= simdBytes {
		return guts.CompressSlice(p, &guts.IV, chunk, 0)
	}
	left := simdBytes * leftLeaves((len(p)+simdBytes-1)/simdBytes)
	return guts.ParentNode(
		guts.ChainingValue(hashSubtree(p[:left], chunk)),
		guts.ChainingValue(hashSubtree(p[left:], chunk+uint64(left/guts.ChunkSize))),
		&guts.IV, 0)
}

// mergeSubtrees merges two or more adjacent subtrees, all but the last of equal size.
func mergeSubtrees(values []chainingValue) guts.Node {
	side := func(c []chainingValue) chainingValue {
		if len(c) == 1 {
			return c[0]
		}
		return guts.ChainingValue(mergeSubtrees(c))
	}
	left := leftLeaves(len(values))
	return guts.ParentNode(side(values[:left]), side(values[left:]), &guts.IV, 0)
}

// leftLeaves is how many of n leaves, two or more, BLAKE3 puts on the left: the largest power of two below n.
func leftLeaves(n int) int { return 1 << (bits.Len(uint(n-1)) - 1) }

func rootDigest(n guts.Node) (d Digest) {
	n.Flags |= guts.FlagRoot
	out := guts.WordsToBytes(guts.CompressNode(n))
	copy(d[:], out[:])
	return d
}
