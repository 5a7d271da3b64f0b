package keying

import (
	"slices"
	"time"
)

// HasInputs reports whether a flag, or an argument that names a file, gives the call an input.
func (s *Snapshot) HasInputs() bool {
	return slices.ContainsFunc(s.sets, func(set *fileSet) bool { return set.declared || set.kind == Input && len(set.files) > 0 })
}

// Newest returns the latest mtime before limit among the declared input files, in Unix nanoseconds.
// Inputs that are rewritten in place don't count. It returns zero if there is no such file.
func (s *Snapshot) Newest(limit time.Time) (newest int64) {
	end := limit.UnixNano()
	for _, set := range s.sets {
		for i := 0; set.declared && !set.inPlace && i < len(set.files); i++ {
			if mtime := set.files[i].Stamp.Mtime; mtime < end {
				newest = max(newest, mtime)
			}
		}
	}
	return newest
}

// Mtimes returns the set of the input files' mtimes. An output with one of these times may be a
// copy of an input, made by a tool such as cp -p.
func (s *Snapshot) Mtimes() map[int64]bool {
	mtimes := map[int64]bool{}
	for _, set := range s.sets {
		for i := 0; set.kind == Input && i < len(set.files); i++ {
			mtimes[set.files[i].Stamp.Mtime] = true
		}
	}
	return mtimes
}
