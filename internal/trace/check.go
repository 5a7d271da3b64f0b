package trace

import (
	"errors"
	"iter"
	"os"
	"slices"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/trace/evidence"
)

// ownRecordFrom is the size from which a file's digest is remembered in a record of its own, which all calls share. So
// a compiler is hashed once, and not once for each source.
const ownRecordFrom = 512 << 10

// Tree is the machine as it is now, against which sets are checked. It remembers each file's state and digest, so
// checking many sets looks at a file only once. So a Tree must be replaced whenever the files may have changed, as
// after a wait or a run.
type Tree struct {
	View
	Env     evidence.Environment
	Streams Streams
	// ByAlias has the places that the call's arguments name by their aliases.
	ByAlias places.Set
	// Processors is how many the command may use, or zero if that is as many as this process may.
	Processors int
	Hasher     memo.Hasher
	Call       digest.Key // the call's key, which names its record of remembered digests

	states  map[string]fsys.Info
	digests map[string]digest.Digest
	suspect string // the path at which a set last failed, as a set spells it
}

// Change is how a path differs from what a run found.
type Change uint8

// The changes.
const (
	Changed Change = iota
	Added
	Removed
	Variable // A variable differs, and Path is its name.
	Outdated // The set was made by another version of cachier, and can't be checked.
	Observed // An Observation differs.
)

// Difference is a reason why a set doesn't hold now.
type Difference struct {
	Change Change
	Path   string // relative to the working directory, if it is below the root
	How    string // what to say after the path, such as "now exists"
}

func (d Difference) String() string {
	switch d.Change {
	case Variable:
		return "variable " + QuoteIfOdd(d.Path) + " " + d.How + " (--ignore-env leaves it out)"
	case Outdated, Observed:
		return d.How
	default:
		return QuoteIfOdd(d.Path) + " " + d.How
	}
}

// Holds reports whether s has no differences, so that a new run would find all that the recorded run found.
func (t *Tree) Holds(s *Set) bool {
	for range t.Differences(s) {
		return false
	}
	return true
}

// RulesOut reports whether an encoded set fails at the path at which the last set failed. False says nothing about the
// set. A call's entries tend to differ in the one file that is being edited, so this spares most of them a full check.
func (t *Tree) RulesOut(encoded []byte) bool {
	if t == nil || t.suspect == "" {
		return false
	}
	in, found := findInput(encoded, t.suspect)
	return found && !t.Holds(&Set{Version: Current, Places: t.Places, Inputs: []Input{in}})
}

// Differences yields each way in which the machine differs from what the set's run found. The differences that can be
// found without reading a file's content come first.
func (t *Tree) Differences(s *Set) iter.Seq[Difference] {
	return func(yield func(Difference) bool) {
		c := checker{Tree: t, yield: yield}
		if s.Version != Current {
			yield(Difference{Change: Outdated, How: "the entry is from an earlier version, which traced less"})
			return
		}
		for name, how := range s.Variables.Changes(t.Env) {
			c.report(Difference{Variable, name, how})
		}
		c.observations(s.Observations)
		if s.Root != t.Root || s.Home != t.Home {
			c.moved(s)
		}
		for i := 0; i < len(s.Inputs) && !c.stopped; i++ {
			c.input(&s.Inputs[i])
		}
		c.order()
		c.contents()
	}
}

// checker compares one set with a Tree.
type checker struct {
	*Tree
	yield   func(Difference) bool
	stopped bool // yield has returned false

	linked identities
	ranked []dated  // the inputs whose order by mtime is yet to be compared
	read   []*Input // the inputs whose content is yet to be compared
}

func (c *checker) report(d Difference) { c.stopped = c.stopped || !c.yield(d) }

// differs reports a difference at the absolute path p.
func (c *checker) differs(change Change, p, how string) {
	if !c.stopped {
		c.suspect = c.Spell(p)
		c.report(Difference{change, c.name(p), how})
	}
}

// look is like fsys.Look, but remembers the answer.
func (t *Tree) look(p string) (fsys.Info, error) {
	if now, ok := t.states[p]; ok {
		return now, nil
	}
	now, err := fsys.Look(p)
	if err == nil {
		if t.states == nil {
			t.states = make(map[string]fsys.Info, 256)
		}
		t.states[p] = now
	}
	return now, err
}

// reach is like look, but takes p to be absent if a symlink stands in place of a directory on the way to it.
func (t *Tree) reach(p string) (fsys.Info, error) {
	if parent := parentOf(p); !fsys.IsWithin(t.Root, parent) && !fsys.IsWithin(t.Home, parent) {
		if above, err := t.reach(parent); err != nil || above.Kind != Dir {
			return fsys.Info{}, err
		}
	}
	return t.look(p)
}

const ownerWrite = 0o200

// input compares one input with the file that is at its path now.
func (c *checker) input(in *Input) {
	p := c.Abs(in.Path)
	now, err := c.look(p)
	switch {
	case in.Facets.Has(FacetSought) && err == nil && (now.Kind == Absent || now.Kind == Denied || c.isFirstOnPath(p)):
	case p == "":
		c.report(Difference{Removed, in.Path, "is in the home, and this call has none"})
	case err != nil:
		c.differs(Changed, p, "can't be examined")
	case in.Facets.Has(FacetUnlinked) && now.Kind == File && now.Size > 0 && now.Mode&ownerWrite != 0:
	case now.Kind == Absent && (in.Kind == Absent || !in.Facets.Has(FacetKind)):
	case now.Kind == Absent:
		c.differs(Removed, p, "no longer exists")
	case in.Kind == Absent:
		c.differs(Added, p, "now exists")
	case now.Kind != in.Kind:
		c.differs(Changed, p, "is now "+now.Kind.Phrase())
	default:
		if how := in.differenceFrom(p, now); how != "" {
			c.differs(Changed, p, how)
		} else {
			c.checkFurther(in, p, now)
		}
	}
}

// differenceFrom compares what lstat and access can tell of the file at p. It returns a clause about the first
// difference, or "" if there is none.
func (in *Input) differenceFrom(p string, now fsys.Info) string {
	f := in.Facets
	switch {
	case now.Target != in.Target:
		return "points elsewhere"
	case f.Has(FacetContent|FacetTimes) && now.Size != in.Size:
		return "changed"
	case f.Has(FacetEmpty) && now.Size == 0 && in.Size != 0:
		return "is now empty"
	case f.Has(FacetEmpty) && now.Size != 0 && in.Size == 0:
		return "is no longer empty"
	case f.Has(FacetTimes) && now.Mtime != in.Mtime:
		return "has another modification time"
	case f.Has(FacetMode) && now.Bits() != in.Mode, Granted(p, in.Asked) != in.Granted:
		return "has other permissions"
	case f.Has(FacetLinks) && now.OwnLinks() != in.Links:
		return "has another owner or other hard links"
	}
	return ""
}

// checkFurther goes on with an input in which differenceFrom found no change. It compares the hard links and the
// listing, and queues the input for the checks of order and content.
func (c *checker) checkFurther(in *Input, p string, now fsys.Info) {
	if in.Rank != 0 {
		c.ranked = append(c.ranked, dated{p, in.Rank, in.Facets.Has(FacetSource), now.Mtime})
		if !in.Facets.Has(FacetTimes) && time.Until(time.Unix(0, now.Mtime)) > time.Second {
			c.differs(Changed, p, "is now dated in the future")
		}
	}
	if in.Facets.Has(FacetIdentity) && !c.linked.agree(in.Identity, now) {
		c.differs(Changed, p, "has other hard links than it had")
	}
	if in.Facets.Has(FacetListing) && now.Kind == Dir {
		c.listing(in, p)
	}
	if in.Facets.Has(FacetContent|FacetWords) && now.Kind == File {
		// No run records such a path, and reading one of the kernel's files may never end.
		if direct, _ := c.reach(p); direct.Kind != File || fsys.IsWithin(p, "/proc") || fsys.IsWithin(p, "/sys") {
			c.differs(Changed, p, "is now reached through a symlink, or is in /proc or /sys")
			return
		}
		if in.Facets.Has(FacetContent) {
			c.read = append(c.read, in)
		} else if text, err := ReadResponseFile(p, now.Size); err != nil || digest.OfString(c.RespellWords(text)) != in.Digest {
			c.differs(Changed, p, "changed")
		}
	}
}

// ReadResponseFile returns the content of a response file of the given size, unless that is too large to hold.
func ReadResponseFile(p string, size int64) (string, error) {
	const largest = 16 << 20
	if size > largest {
		return "", errors.New("the response file is too large")
	}
	text, err := os.ReadFile(p)
	return string(text), err
}

// listing reports each name that has been added to dir, removed from it, or changed in kind.
func (c *checker) listing(in *Input, dir string) {
	now, err := c.List(dir, Among(in.Skip))
	if err != nil {
		c.differs(Changed, dir, "can't be listed")
		return
	}
	now = slices.DeleteFunc(now, in.PassesOver)
	for then := in.Names; len(then)+len(now) > 0 && !c.stopped; {
		switch {
		case len(then) == 0 || len(now) > 0 && now[0].Name < then[0].Name:
			c.differs(Added, fsys.Join(dir, now[0].Name), "now exists")
			now = now[1:]
		case len(now) == 0 || then[0].Name < now[0].Name:
			c.differs(Removed, fsys.Join(dir, then[0].Name), "no longer exists")
			then = then[1:]
		default:
			if now[0].Kind != then[0].Kind {
				c.differs(Changed, fsys.Join(dir, now[0].Name), "is now "+now[0].Kind.Phrase())
			}
			now, then = now[1:], then[1:]
		}
	}
}

// contents hashes the queued inputs, and reports those that have changed.
func (c *checker) contents() {
	if c.stopped {
		return
	}
	files := make([]memo.File, len(c.read))
	for i, in := range c.read {
		p := c.Abs(in.Path)
		files[i] = memo.File{Path: p, Stamp: c.states[p].Stamp}
	}
	// If hashing the files together fails, they are hashed one by one, to find out which can't be read. A lone file, as
	// from RulesOut, is hashed under the other role too, so that it doesn't replace the record of all the inputs.
	singly := len(files) == 1 || c.Sum("inputs", files) != nil
	for i, f := range files {
		if singly && c.Sum("one input", files[i:i+1]) != nil {
			c.differs(Changed, f.Path, "can't be read")
		} else if files[i].Digest != c.read[i].Digest {
			c.differs(Changed, f.Path, "changed")
		}
	}
}

// Sum fills in the digests of files, whose paths are absolute. The call's small files of one role share a record of
// remembered digests. An error means that a file can't be read, or has changed since its stamp was taken.
func (t *Tree) Sum(role string, files []memo.File) (err error) {
	unknown := func(f memo.File) bool { _, ok := t.digests[f.Path]; return !ok }
	if !slices.ContainsFunc(files, unknown) {
		for i := range files {
			files[i].Digest = t.digests[files[i].Path]
		}
		return nil
	}
	small := slices.DeleteFunc(slices.Clone(files), func(f memo.File) bool { return f.Stamp.Size >= ownRecordFrom })
	if err := t.Hasher.Sum("traced "+role+" "+t.Call.String()+t.Root, "", small); err != nil {
		return err
	}
	if t.digests == nil {
		t.digests = make(map[string]digest.Digest, len(files))
	}
	for i, f := range files {
		if f.Stamp.Size < ownRecordFrom {
			f, small = small[0], small[1:]
		} else if f, err = t.Hasher.SumOne(f.Path, f.Stamp); err != nil {
			return err
		}
		files[i], t.digests[f.Path] = f, f.Digest
	}
	return nil
}

// KnownDigest returns the digest of the file at the absolute path p, if Sum has taken it.
func (t *Tree) KnownDigest(p string) (digest.Digest, bool) {
	d, ok := t.digests[p]
	return d, ok
}
