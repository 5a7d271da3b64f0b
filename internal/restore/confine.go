package restore

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
)

// Bounds limits what an entry from a remote or an import may write. Such an entry is not trusted:
// it must not write through a link, or leave a link that would lead a later call's writes out of
// Root, into .git or into the cache.
type Bounds struct {
	Root    string // the working directory or --root, with no links in it
	Logical string // the working directory, as the shell spells it
	Cache   string // out of bounds, even below Root
}

var (
	errThroughLink = errors.New("is a link, and an entry from a remote or an import is not restored through one")
	errLeadsOut    = errors.New("would be a link that may lead to .git, the cache or anywhere not below the working directory or --root, and the entry is from a remote or an import")
	errInGit       = errors.New("is in .git or is a hard link into it, and an entry from a remote or an import may not change .git")
)

// Confine checks the targets of an entry from a remote or an import. It returns a *ConflictError if
// a target would be written through a link, would change an existing repository's .git, or is a new
// link that leads out of bounds.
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
		if t.Traced && (b.inExistingRepo(t.Path) || b.inExistingRepo(t.SameAs)) {
			return &ConflictError{t.Path, errInGit}
		}
		if t.Kind != entry.Symlink {
			continue
		}
		if planned == nil {
			planned = make(map[string]*Target, len(targets))
			for j := range slices.Backward(targets) { // the first target of a path wins, as in Restore
				planned[targets[j].Path] = &targets[j]
			}
		}
		if b.leadsOut(t, planned) && !linkExists(t) {
			return &ConflictError{t.Path, errLeadsOut}
		}
	}
	return nil
}

// linkExists reports whether the link is already on disk with the same text, and has no other link
// on the way to it.
func linkExists(link *Target) bool {
	now, _ := fsys.Look(link.Path)
	dir := fsys.Parent(link.Path)
	return now.Target == link.Target && fsys.Real(dir) == dir
}

// outermostLink returns the outermost link at or above path, or "" if there is none. It ignores
// links that no entry could have made: those directly in the root directory, such as macOS's /tmp,
// and those on the way to the working directory.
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

// IsGit reports whether name is .git. It ignores case, as some filesystems do.
func IsGit(name string) bool { return strings.EqualFold(name, ".git") }

// gitOwner reports whether path is, or lies in, a .git below the root. If so, it returns the
// directory that holds that .git.
func (b Bounds) gitOwner(path string) (dir string, ok bool) {
	rel, _ := fsys.Within(path, b.Root)
	names := strings.Split(rel, "/")
	at := slices.IndexFunc(names, IsGit)
	return fsys.Join(b.Root, strings.Join(names[:max(at, 0)], "/")), at >= 0
}

// inExistingRepo reports whether path lies in the .git of a directory that already exists. An entry
// may create a repository together with its directory, as git clone does.
func (b Bounds) inExistingRepo(path string) bool {
	dir, ok := b.gitOwner(path)
	if !ok {
		return false
	}
	info, err := fsys.Look(dir)
	return err != nil || info.Kind != fsys.KindAbsent
}

// leadsOut reports whether a new link must be refused because of where it leads. planned holds the
// entry's targets by path.
//
// A later call may declare any link as an output, and then follows it if it leads to a directory.
// So a link may lead out of the root only to an existing regular file, as a virtual environment's
// python does, and only if the link is not itself a declared path.
func (b Bounds) leadsOut(link *Target, planned map[string]*Target) bool {
	// A link through name/.. is refused, because a later entry could turn name into a link.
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

// resolve returns the path that text will lead to from dir once the planned targets exist. hops
// counts the links followed, and beyond maxHops no more are followed.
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
			*hops++
			if *hops <= maxHops {
				next = b.resolve(dir, target, planned, hops)
			}
		}
		dir = next
	}
	return dir
}
