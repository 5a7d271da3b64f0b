// Package trace answers which files a command touched.
//
// A Recorder is told what the command's system calls name, and turns that into
// a Set: the earlier state that the run relied on, and the state that it left.
// A Tree checks a Set against the files as they are now, and lists what a
// hit restores. The ptrace loop that feeds a Recorder is in the package tracer.
package trace

import (
	"path"
	"slices"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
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

// Parts of a mode.
const (
	permBits    = 0o777
	setIDBits   = 0o6000
	dirModeBits = 0o1777 // a directory's setgid bit comes from its parent
)

// Facet is a set of the aspects of a path that a run relied on.
type Facet uint16

// The facets. Their values are stored.
const (
	// FacetKind is the path's kind and, of a symlink, its text. An input
	// without it was overwritten unseen: it may be absent, or a file of which
	// the other facets hold.
	FacetKind       Facet = 1 << iota
	FacetMode             // permission bits
	FacetEmpty            // whether the size is zero
	FacetTimes            // size and mtime
	FacetContent          // size and digest
	FacetListing          // a directory's names and their kinds
	FacetLinks            // the number of hard links, and that the file is ours
	facetScratch          // the run made the path and removed it again
	facetExtensions       // of the files in its listing, only those with one of Extensions count
	facetSource           // its Rank is not compared with that of another such file
	facetIdentity         // which other such files it is a hard link to, and perhaps how many links it has
)

// Has reports whether f holds any facet of g.
func (f Facet) Has(g Facet) bool { return f&g != 0 }

// Permission is a set of the bits that access(2) takes.
type Permission uint8

// The permissions.
const (
	mayExecute Permission = 1 << iota
	mayWrite
	mayRead
)

// Name is one line of a directory's listing.
type Name struct {
	Name string
	Kind Kind
}

// Input is the state of a path before the run first touched it. Fields that
// its facets don't cover are zero.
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
	Skip       []string // sorted; the run had settled these before it listed the rest
	Extensions []string

	Asked, Granted Permission

	// Rank, if not zero, is the file's place by mtime among those that a
	// program may have compared, as test -nt does.
	Rank uint64

	identity identity
}

// Scratch reports whether the path is only one that the run made and removed.
// It still has to be free.
func (in *Input) Scratch() bool { return in.Facets.Has(facetScratch) }

// passesOver reports whether a name in the directory's listing doesn't count.
func (in *Input) passesOver(n Name) bool {
	return in.Facets.Has(facetExtensions) && n.Kind == File && !slices.Contains(in.Extensions, path.Ext(n.Name))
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
	TimeOf string // an input whose mtime it has, as after mv
	// Amended says that the run only added to the file's end or changed its
	// attributes, so a process that holds it open must see that too.
	Amended bool
}

// Set is all that one run was seen to do. Its paths cross no symlink. Those
// below the root are relative to it, and the rest are absolute.
type Set struct {
	Root      string // where the root was
	Pinned    bool   // the run depended on that, so the set holds nowhere else
	Inputs    []Input
	Outputs   []Output // in the order of their last change
	Variables Variables
	// Outdated marks a set of format 1. It can be read, but its rules missed too much for it to answer a call.
	Outdated bool
}

// UnaccountedError is why a run must not be stored.
type UnaccountedError struct {
	Reason string
	// Disturbed says that being traced changes what the command does.
	Disturbed bool
	// Cure is what the user can do about it, if that is known.
	Cure string
}

func (u *UnaccountedError) Error() string { return u.Reason }

// Hint returns the cure.
func (u *UnaccountedError) Hint() string { return u.Cure }
