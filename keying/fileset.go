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

// A fileSet is a group of files that are listed and hashed together: the executables, the files
// that arguments name, or the matches of one input pattern. Listing fills in the parts and the
// stamps, and hash then adds the digests. After the run, changed compares the set with a new
// listing.
type fileSet struct {
	kind     Kind
	memoName string // names the record of remembered digests; empty if each file has its own record
	dir      string // the directory that the paths in files are relative to
	// declared says that the files come from a flag's pattern. inPlace says that the pattern is
	// also an output, which the command rewrites.
	declared, inPlace bool

	parts     []Part      // what the set adds to the key
	files     []memo.File // the regular files, whose content is hashed
	partIndex []int       // files[i] belongs to parts[partIndex[i]]
	links     []link
}

// A link records the stamp of a symbolic link. The stamp reveals a link that was changed and then
// changed back during the run.
type link struct {
	name  string
	stamp fsys.Stamp
}

// add adds a part for a path of any type, and queues a regular file for hashing. name is the path's
// name in the key, and path is where to read it. For a link, detail holds the link's text and info
// describes its target.
func (s *fileSet) add(name, path, detail string, info fsys.Info) {
	what := ""
	switch {
	case info.Mode.IsDir():
		what = detailDirectory
	case !info.Mode.IsRegular():
		what = detailSpecial
	default:
		if s.inPlace {
			// A hit sets all the permission bits. The command may only have preserved
			// the input's bits, so they all go into the key.
			what = fmt.Sprintf("mode %o", info.Mode.Perm())
		} else if info.Mode&0o100 != 0 {
			what = detailExecutable
		}
		s.files = append(s.files, memo.File{Path: path, Stamp: info.Stamp})
		s.partIndex = append(s.partIndex, len(s.parts))
	}
	if what != "" && detail != "" {
		what += " "
	}
	s.parts = append(s.parts, Part{Kind: s.kind, Name: name, Detail: what + detail})
}

// hash fills in the digests of the set's files and of their parts. An error means that a file is
// unreadable, or has changed since it was listed.
func (s *fileSet) hash(h memo.Hasher) (err error) {
	if s.memoName != "" {
		err = h.Sum(s.memoName, s.dir, s.files)
	}
	for i := 0; i < len(s.files) && err == nil; i++ {
		f := &s.files[i]
		if s.memoName == "" {
			var hashed memo.File
			hashed, err = h.SumOne(fsys.Join(s.dir, f.Path), f.Stamp)
			f.Digest, f.Settled = hashed.Digest, hashed.Settled
		}
		s.parts[s.partIndex[i]].Digest = f.Digest
	}
	return err
}
