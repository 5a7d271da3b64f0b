package digest

import (
	"math/bits"

	wide "lukechampine.com/blake3"
	"lukechampine.com/blake3/guts"
)

// Two BLAKE3 libraries are linked. The one imported here as wide uses wider SIMD instructions, and is
// the faster of the two for input longer than wideThreshold bytes.
const wideThreshold = 1 << 10

// simdBytes is the most input that the wide library compresses in one call.
const simdBytes = guts.MaxSIMD * guts.ChunkSize

// chainingValue is BLAKE3's term for the hash of a subtree of its Merkle tree.
type chainingValue = [8]uint32

// Hasher computes the digest of all that is written to it.
type Hasher struct{ h *wide.Hasher }

// NewHasher returns a Hasher to which nothing has been written.
func NewHasher() Hasher { return Hasher{wide.New(Size, nil)} }

func (h Hasher) Write(p []byte) (int, error) { return h.h.Write(p) }

// Sum returns the digest of the bytes so far.
func (h Hasher) Sum() (d Digest) {
	h.h.Sum(d[:0])
	return d
}

func wideSum(p []byte) Digest { return rootDigest(hashSubtree(p, 0)) }

// hashSubtree returns the top node of the subtree for p. chunk is the index, in the whole input, of p's
// first chunk. It starts no goroutines, because its callers already work on several pieces or files at
// once.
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

// mergeSubtrees returns the top node above two or more adjacent subtrees. All but the last must be of
// equal size.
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

// leftLeaves returns how many of n leaves BLAKE3 puts in the left subtree: the largest power of two
// below n. n must be at least 2.
func leftLeaves(n int) int { return 1 << (bits.Len(uint(n-1)) - 1) }

// rootDigest returns the digest of the input whose whole tree has the top node n.
func rootDigest(n guts.Node) (d Digest) {
	n.Flags |= guts.FlagRoot
	out := guts.WordsToBytes(guts.CompressNode(n))
	copy(d[:], out[:])
	return d
}
