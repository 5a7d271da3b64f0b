package trace

import (
	"cmp"
	"slices"
)

// dated is an input whose order by mtime counts. rank is as it was recorded, and mtime is as it is now.
type dated struct {
	path   string
	rank   uint64
	source bool
	mtime  int64
}

// order reports a difference unless the ranked files are still in their recorded order by mtime. A file of a higher
// rank must be newer, and files of one rank must have the same mtime. Two sources are never compared with each other.
func (c *checker) order() {
	slices.SortStableFunc(c.ranked, func(a, b dated) int { return cmp.Compare(a.rank, b.rank) })
	var newest, newestOther *dated // the newest file in the lower ranks, and the newest there that is not a source
	for rest := c.ranked; len(rest) > 0; {
		var other *dated
		size := 0
		for ; size < len(rest) && rest[size].rank == rest[0].rank; size++ {
			if !rest[size].source {
				other = &rest[size]
			}
		}
		for _, f := range rest[:size] {
			against := newest
			if f.source {
				against = newestOther
			}
			if other != nil && other.mtime != f.mtime {
				against = other
			} else if against == nil || against.mtime < f.mtime {
				continue
			}
			c.differs(Changed, against.path, "is no longer in the same order by modification time as "+c.Show(f.path))
			return
		}
		for i := range rest[:size] {
			if newest == nil || rest[i].mtime > newest.mtime {
				newest = &rest[i]
			}
		}
		newestOther, rest = cmp.Or(other, newestOther), rest[size:]
	}
}
