// Package trace is the model of a traced run, and the check of that model against the machine as it is now.
//
// A Set holds what one run relied on and what it changed. It relied on Inputs, which are the earlier states of paths; on
// some variables; and on Observations, which are facts that no file holds. It changed Outputs. A Tree stands for the
// machine now. If it finds no difference from a Set, a new run would do what the old one did, and Tree.Targets lists
// the files for a hit to restore.
//
// The package record makes a Set from the system calls that the package tracer reports.
package trace

import (
	"path"
	"slices"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace/evidence"
)

// Kind is what a path names.
type Kind = fsys.Kind

// The kinds.
const (
	Absent  = fsys.KindAbsent
	File    = fsys.KindFile
	Dir     = fsys.KindDir
	Symlink = fsys.KindSymlink
	Special = fsys.KindSpecial
	Denied  = fsys.KindDenied
)

// The parts of a mode that a Set keeps.
const (
	PermBits    = 0o777
	DirModeBits = 0o1777 // a directory's setgid bit comes from its parent
)

// Facet is a set of the aspects of a path that a run relied on.
type Facet uint16

// The facets. Their values are stored.
const (
	// FacetKind is the path's kind and, of a symlink, its text. An input without it is a path that the run overwrote
	// without looking. That path may be absent, or a file of which the other facets hold.
	FacetKind       Facet = 1 << iota
	FacetMode             // permission bits
	FacetEmpty            // whether the size is zero
	FacetTimes            // size and mtime
	FacetContent          // size and digest
	FacetListing          // a directory's names and their kinds
	FacetLinks            // the number of hard links, and that the file is ours
	FacetScratch          // the run made the path and removed it again
	FacetExtensions       // of the files in its listing, only those with one of Extensions count
	FacetSource           // a source of a build tool, whose Rank is not compared with another source's
	FacetIdentity         // which other inputs are hard links to the file, and perhaps how many links it has
	FacetSought           // a path that a search of PATH tried; it must be absent or out of reach, whatever its directories are
	FacetWords            // a response file, whose Digest is that of its words with the places respelled
	FacetUnlinked         // the tool would unlink a file here unless it is empty or read-only, so the other facets hold only of those
)

// Has reports whether f holds any facet of g.
func (f Facet) Has(g Facet) bool { return f&g != 0 }

// Permission is a set of the bits that access(2) takes.
type Permission uint8

// The permissions.
const (
	MayExecute Permission = 1 << iota
	MayWrite
	MayRead
)

// Granted returns those of the asked permissions that this process has on path.
func Granted(path string, asked Permission) (got Permission) {
	for bit := MayExecute; bit <= MayRead; bit <<= 1 {
		if asked&bit != 0 && fsys.Allows(path, uint32(bit)) {
			got |= bit
		}
	}
	return got
}

// Name is one line of a directory's listing.
type Name struct {
	Name string
	Kind Kind
}

// Input is the state of a path before the run first touched it. Facets says which aspects of that state the run relied
// on, and only those must be the same for a hit. Fields that the facets don't cover are zero.
type Input struct {
	Path   string
	Facets Facet
	Kind   Kind
	Mode   uint32
	Size   int64
	Mtime  int64
	Links  uint64
	Digest digest.Digest
	Target string

	Names      []Name   // sorted
	Skip       []string // sorted; names that don't count: those that the run had changed, and tools' caches
	Extensions []string

	// Asked has the permissions that the run relied on, and Granted those of them that it had.
	Asked, Granted Permission

	// Rank, if it is not zero, is the file's position by mtime among the files that a program may have compared, as
	// test -nt and make do. The oldest has rank 1.
	Rank uint64

	Identity Identity
}

// Scratch reports whether the run created the path and removed it again. Such a path must be absent for a hit, but is
// not in the entry's key.
func (in *Input) Scratch() bool { return in.Facets.Has(FacetScratch) }

// PassesOver reports whether a name in the directory's listing doesn't count.
func (in *Input) PassesOver(n Name) bool {
	return in.Facets.Has(FacetExtensions) && n.Kind == File && !slices.Contains(in.Extensions, path.Ext(n.Name))
}

// Output is the state in which the run left a path. Absent means removed.
type Output struct {
	Path   string
	Kind   Kind
	Mode   uint32
	Size   int64
	Digest digest.Digest
	Target string // a symlink's text
	SameAs string // an input or earlier output to which this file is a hard link
	Dated  bool   // the command chose Mtime; otherwise a replay uses the clock
	Mtime  int64
	TimeOf string // an input whose mtime the file keeps, as after mv
	// Amended says that the run only appended to the file or changed its attributes. A replay then changes the file in
	// place, so that a process that holds it open sees the change too.
	Amended bool
	// Edited says that the run wrote into the file where it lay, as a database does. A process that holds it open would not see a replacement.
	Edited bool
	// Disposable says that the tool replaces whatever plain file lies there, unread, so a hit may do so too.
	Disposable bool
	// Dependencies is set for a dependency file, which a hit restores with the caller's own paths.
	Dependencies tools.Layout
}

// Set is all that one run was seen to do. Its paths cross no symlink, and are spelled as its Places spell them.
type Set struct {
	// Version is that of the rules by which the set was made. A set of an earlier version can be shown, but answers no call.
	Version Version
	// Places is where the run took place.
	places.Places
	Inputs       []Input
	Outputs      []Output // These are in the order of their last change.
	Variables    evidence.Variables
	Observations []Observation
	// Diagnostics says that the run's stderr, or its only stream, has a build tool's messages. A hit gives them the caller's own paths.
	Diagnostics bool

	// pinned says that the set holds only under its own root. Versions 1 and 2 have it in place of ObserveRoot.
	pinned bool
}

// HasBlob reports whether the output is a file with content of its own, and no hard link to another.
func (out *Output) HasBlob() bool { return out.Kind == File && out.SameAs == "" }

// Blob returns the blob of an output that has one.
func (out *Output) Blob() entry.Blob { return entry.Blob{Digest: out.Digest, Size: out.Size} }

// Files returns the set's outputs as an entry's files, by their paths in the set. A hard link has no content.
func (s *Set) Files() (files []entry.File) {
	for i := range s.Outputs {
		out := &s.Outputs[i]
		f := entry.File{Path: out.Path, Target: out.Target}
		if out.HasBlob() {
			f.Kind, f.Blob = entry.Regular, out.Blob()
		}
		files = append(files, f)
	}
	return files
}

// Blobs returns the blobs that hold the content of the set's outputs.
func (s *Set) Blobs() []entry.Blob {
	var blobs []entry.Blob
	for i := range s.Outputs {
		if out := &s.Outputs[i]; out.HasBlob() {
			blobs = append(blobs, out.Blob())
		}
	}
	return blobs
}
