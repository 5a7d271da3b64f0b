package trace

import (
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/wire"
)

// identity is what stat tells of a file's other names, in terms that hold on any machine.
type identity struct {
	twins uint64 // the same for inputs that are one file, and zero for one that is no other input
	links uint64 // zero if their number doesn't count
}

func (i identity) encode(w *wire.Writer) {
	w.Uint(i.twins)
	w.Uint(i.links)
}

func decodeIdentity(r *wire.Reader) identity { return identity{r.Uint(), r.Uint()} }

// numberTwins numbers the files that the run found under several names.
func numberTwins(nodes []*node) map[fsys.ID]uint64 {
	met, twins := map[fsys.ID]bool{}, map[fsys.ID]uint64{}
	for _, n := range nodes {
		if id := n.before.ID; n.before.Kind == File && n.before.Links > 1 {
			if met[id] && twins[id] == 0 {
				twins[id] = uint64(len(twins) + 1)
			}
			met[id] = true
		}
	}
	return twins
}

// identities pairs the recorded numbers of twins with the files that are there now.
type identities struct {
	twinsOf map[fsys.ID]uint64
	taken   map[uint64]bool
}

// agree reports whether a file is linked as the run found it, given those before it.
func (all *identities) agree(was identity, now fsys.Info) bool {
	if was.links != 0 && was.links != uint64(now.Links) {
		return false
	}
	if was.twins == 0 && now.Links == 1 {
		return true
	}
	if all.twinsOf == nil {
		all.twinsOf, all.taken = map[fsys.ID]uint64{}, map[uint64]bool{}
	}
	if twins, met := all.twinsOf[now.ID]; met {
		return twins != 0 && twins == was.twins
	}
	taken := all.taken[was.twins]
	all.twinsOf[now.ID], all.taken[was.twins] = was.twins, true
	return was.twins == 0 || !taken
}
