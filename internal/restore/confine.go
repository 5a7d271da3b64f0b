package restore

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
)

// Bounds is where an entry from a remote or an import must stay.
type Bounds struct {
	Root    string // the working directory or --root, with no links in it
	Logical string // the working directory, as the shell spells it
	Cache   string // out of bounds, even below Root
}

var (
	errThroughLink = errors.New("is a link, and an entry from a remote or an import is not restored through one")
	errLeadsOut    = errors.New("would be a link that may lead to .git, the cache or anywhere not below the working directory or --root, and the entry is from a remote or an import")
	errInGit       = errors.New("is git's own, which an entry from a remote or an import may not change")
)

// Confine refuses targets from elsewhere that reach out of bounds, or that would lead a later call there.
func (b Bounds) Confine(targets []Target) error {
	var anchor, link string
	var planned map[string]*Target
	for i := range targets {
		t := &targets[i]
		if t.Anchor != anchor {
			anchor, link = t.Anchor, b.outermostLink(t.Anchor)
		}
		if link != "" && (t.Path != link || t.Kind == entry.Directory) {
			return &ConflictError{link, errThroughLink}
		}
		if t.Traced && (b.inPresentGit(t.Path) || b.inPresentGit(t.SameAs)) {
			return &ConflictError{t.Path, errInGit}
		}
		if t.Kind != entry.Symlink {
			continue
		}
		if planned == nil {
			planned = make(map[string]*Target, len(targets))
			for j := range slices.Backward(targets) { // the first overrules
				planned[targets[j].Path] = &targets[j]
			}
		}
		if b.leadsOut(t, planned) && !inPlace(t) {
			return &ConflictError{t.Path, errLeadsOut}
		}
	}
	return nil
}

// inPlace reports whether a link is there already, and not just seen through another.
func inPlace(link *Target) bool {
	now, _ := fsys.Look(link.Path)
	dir := fsys.Parent(link.Path)
	return now.Target == link.Target && fsys.Real(dir) == dir
}

// outermostLink returns a link at or above path, but none that no entry could have
// made: the system's own, such as macOS's /tmp, and the way to the working directory.
func (b Bounds) outermostLink(path string) (link string) {
	for parent := fsys.Parent(path); parent != fsys.Parent(parent); path, parent = parent, fsys.Parent(parent) {
		if _, leadsHere := fsys.Within(b.Logical, path); leadsHere {
			break
		}
		if info, _ := fsys.Look(path); info.IsLink() {
			link = path
		}
	}
	return link
}

// IsGit reports whether name is .git, on a filesystem that ignores case too.
func IsGit(name string) bool { return strings.EqualFold(name, ".git") }

// gitOwner returns the directory below the root whose .git is path, or holds it.
func (b Bounds) gitOwner(path string) (dir string, ok bool) {
	rel, _ := fsys.Within(path, b.Root)
	names := strings.Split(rel, "/")
	at := slices.IndexFunc(names, IsGit)
	return fsys.Join(b.Root, strings.Join(names[:max(at, 0)], "/")), at >= 0
}

// inPresentGit spares a repository that comes with its own new directory, as a clone does.
func (b Bounds) inPresentGit(path string) bool {
	dir, ok := b.gitOwner(path)
	if !ok {
		return false
	}
	info, err := fsys.Look(dir)
	return err != nil || info.Kind != fsys.KindAbsent
}

// leadsOut judges a new link. Any link may be a later call's declared path, and
// is followed then if it leads to a directory. So the only ones that may lead out
// are those to a file, such as a virtual environment's python, and not at a declared path.
func (b Bounds) leadsOut(link *Target, planned map[string]*Target) bool {
	// Where name/.. leads depends on what a later entry makes of name.
	names := strings.Split(filepath.ToSlash(link.Target), "/")
	if first := slices.IndexFunc(names, func(name string) bool { return name != ".." && name != "." }); first >= 0 && slices.Contains(names[first:], "..") {
		return true
	}
	end := b.resolve("", link.Path, planned, new(0))
	rel, inRoot := fsys.Within(end, b.Root)
	_, inCache := fsys.Within(end, b.Cache)
	_, inGit := b.gitOwner(end)
	switch {
	case inCache:
		return true
	case planned[end] != nil:
		return false
	case inRoot:
		return inGit || rel == ""
	}
	info, _ := fsys.Look(end)
	return link.Named || info.Kind != fsys.KindFile
}

// maxHops is more links than any system follows in one lookup.
const maxHops = 64

// resolve returns where text will lead from dir, once the planned targets are in place.
func (b Bounds) resolve(dir, text string, planned map[string]*Target, hops *int) string {
	text = filepath.ToSlash(text)
	if volume := filepath.VolumeName(text); volume != "" || text[0] == '/' {
		dir, text = filepath.ToSlash(volume)+"/", text[len(volume):]
	}
	for name := range strings.SplitSeq(text, "/") {
		next, target := filepath.ToSlash(filepath.Join(dir, name)), ""
		if t := planned[next]; t != nil {
			target = t.Target
		} else if _, toRoot := fsys.Within(b.Root, next); !toRoot {
			info, _ := fsys.Look(next)
			target = info.Target
		}
		if target != "" {
			if *hops++; *hops <= maxHops {
				next = b.resolve(dir, target, planned, hops)
			}
		}
		dir = next
	}
	return dir
}
