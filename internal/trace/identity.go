package trace

import (
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Identity is what stat tells of a file's other names, in terms that hold on any machine.
type Identity struct {
	// Twins is the same number for inputs that are hard links to one file. It is zero if no other input is that file.
	Twins uint64
	// Links is the number of hard links, or zero if that doesn't count.
	Links uint64
}

// Encode writes the identity for DecodeIdentity.
func (i Identity) Encode(w *wire.Writer) {
	w.Uint(i.Twins)
	w.Uint(i.Links)
}

// DecodeIdentity reads what Encode wrote.
func DecodeIdentity(r *wire.Reader) Identity { return Identity{r.Uint(), r.Uint()} }

// identities pairs the recorded numbers of twins with the files that are there now.
type identities struct {
	twinsOf map[fsys.ID]uint64
	taken   map[uint64]bool
}

// agree reports whether a file has the hard links that the run found. Among the files that agree has been given so far,
// it must be a link to just those that have the same number in Twins.
func (all *identities) agree(was Identity, now fsys.Info) bool {
	if was.Links != 0 && was.Links != uint64(now.Links) {
		return false
	}
	if was.Twins == 0 && now.Links == 1 {
		return true
	}
	if all.twinsOf == nil {
		all.twinsOf, all.taken = map[fsys.ID]uint64{}, map[uint64]bool{}
	}
	if twins, met := all.twinsOf[now.ID]; met {
		return twins != 0 && twins == was.Twins
	}
	taken := all.taken[was.Twins]
	all.twinsOf[now.ID], all.taken[was.Twins] = was.Twins, true
	return was.Twins == 0 || !taken
}
