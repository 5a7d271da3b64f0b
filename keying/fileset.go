package keying

import (
	"fmt"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
)

// Details of input parts. They are part of the key format.
const (
	detailExecutable = "executable"
	detailDirectory  = "directory"
	detailSpecial    = "special"
	detailAbsent     = "absent"
	detailLink       = "-> "
	detailTakenOut   = "taken out"
)

// fileSet is files that are hashed, and remembered, together.
type fileSet struct {
	kind Kind
	id   string // names the remembered hashes; empty if each file has its own
	dir  string // what the paths of files are relative to
	// declared says that a flag gave the files, and inPlace that -o gave them too.
	declared, inPlace bool

	parts  []Part
	files  []memo.File
	owners []int // the part of each file
	links  []link
}

// link is what tells that a link was changed and then changed back.
type link struct {
	name  string
	stamp fsys.Stamp
}

// add notes a file by its name in the key, and the path to read it by.
// A link's target is added with the link's text as its detail.
func (s *fileSet) add(name, path, detail string, info fsys.Info) {
	what := ""
	switch {
	case info.Mode.IsDir():
		what = detailDirectory
	case !info.Mode.IsRegular():
		what = detailSpecial
	default:
		if s.inPlace { // a hit gives the file a whole mode, which the command may only have kept
			what = fmt.Sprintf("mode %o", info.Mode.Perm())
		} else if info.Mode&0o100 != 0 {
			what = detailExecutable
		}
		s.files = append(s.files, memo.File{Path: path, Stamp: info.Stamp})
		s.owners = append(s.owners, len(s.parts))
	}
	if what != "" && detail != "" {
		what += " "
	}
	s.parts = append(s.parts, Part{Kind: s.kind, Name: name, Detail: what + detail})
}

func (s *fileSet) hash(h memo.Hasher) (err error) {
	if s.id != "" {
		err = h.Sum(s.id, s.dir, s.files)
	}
	for i := 0; i < len(s.files) && err == nil; i++ {
		f := &s.files[i]
		if s.id == "" {
			var one memo.File
			one, err = h.SumOne(fsys.Join(s.dir, f.Path), f.Stamp)
			f.Digest, f.Settled = one.Digest, one.Settled
		}
		s.parts[s.owners[i]].Digest = f.Digest
	}
	return err
}
