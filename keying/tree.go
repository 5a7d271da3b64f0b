package keying

import (
	"fmt"
	"path"
	"path/filepath"
	"slices"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/git"
	"github.com/cachier-cli/cachier/internal/pattern"
)

// tree lists one input: its own files first, and then what its links lead to.
// Paths in it are relative to the set's directory.
type tree struct {
	*finder
	pattern *pattern.Pattern
	within  *pattern.Pattern // if set, only what this covers too counts
	leftOut pattern.Set      // the outputs, resolved, unless the input is one
	set     *fileSet
	matched bool

	links []fsys.Item
	// taken has the name of each directory that counts whole. A second way to
	// one counts by that name, which ends loops and keeps a web of links linear.
	taken    map[fsys.ID]string
	searched map[search]string
}

// search is a directory that was entered through a link to look for matches.
type search struct {
	dir   fsys.ID
	state fsys.State
}

func (t *tree) name(rel string) string {
	top := t.pattern.BaseName
	if t.pattern.Outright() {
		top = t.pattern.Name
	}
	if top == "." && rel != "" {
		return rel
	}
	return fsys.Join(top, rel)
}

// walk takes what lies below a directory, or a link to one.
func (t *tree) walk(rel string, start fsys.State) error {
	root := fsys.Join(t.set.dir, rel)
	resolved := fsys.Real(root)
	items, count, err := t.hasher.Scan(t.set.id, root, start, t.filter(root, resolved))
	if err != nil {
		return err
	}
	t.set.parts = slices.Grow(t.set.parts, count)
	t.set.files = slices.Grow(t.set.files, count)
	t.set.owners = slices.Grow(t.set.owners, count)
	ownBelow := t.holdsOwnFiles(resolved)
	for item := range items {
		holdsOwn := ownBelow && item.Mode.IsDir() && t.holdsOwnFiles(fsys.Join(resolved, item.Path))
		item.Path = fsys.Join(rel, item.Path)
		t.take(item, holdsOwn)
	}
	return nil
}

// holdsOwnFiles reports whether a directory may exist only to hold outputs or
// the cache. It then counts by its other contents alone.
func (t *tree) holdsOwnFiles(dir string) bool {
	return t.leftOut.MayHold(dir) || len(t.privateBelow(dir)) > 0
}

func (t *tree) privateBelow(dir string) []string {
	var below []string
	for _, private := range t.call.Private {
		if rel, ok := fsys.Within(private, dir); ok {
			below = append(below, rel)
		}
	}
	return below
}

func (t *tree) filter(root, resolved string) fsys.Filter {
	var ignored map[string]git.Ignore
	if t.call.Gitignore {
		var err error
		if ignored, err = git.Ignored(resolved, t.call.Environ); err != nil {
			t.notes = append(t.notes, fmt.Sprintf("--gitignore skips nothing: %v", err))
		}
	}
	outputs, excluded, private := t.leftOut.Near(resolved), t.excludes.Below(root, t.set.dir), t.privateBelow(resolved)
	except, mayName := t.pattern.Except.Near(root), len(ignored) > 0 && t.pattern.MayName()
	return func(parent fsys.State, rel, name string) fsys.State {
		state := t.pattern.Step(parent, rel, name)
		if state == 0 || name == ".git" || excluded.Matches(root, rel) || slices.Contains(private, rel) ||
			len(outputs) > 0 && outputs.Covers(fsys.Join(resolved, rel)) || len(except) > 0 && except.Covers(fsys.Join(root, rel)) {
			return 0
		}
		switch how := ignored[rel]; {
		case how == 0:
		case mayName && how == git.IgnoredFile && t.pattern.Names(fsys.Join(root, rel)):
		case mayName && how == git.IgnoredContents:
		default:
			return 0
		}
		return state
	}
}

func (t *tree) take(item *fsys.Item, holdsOwn bool) {
	whole := item.State&pattern.Whole != 0
	t.matched = t.matched || whole
	switch {
	case t.within != nil && !t.within.Covers(fsys.Join(t.set.dir, item.Path)):
	case item.IsLink():
		t.links = append(t.links, *item)
	case !whole:
	case item.Mode.IsDir():
		t.markTaken(item.ID, item.Path)
		if !holdsOwn {
			t.set.add(t.name(item.Path), item.Path, "", item.Info)
		}
	default:
		t.set.add(t.name(item.Path), item.Path, "", item.Info)
	}
}

func (t *tree) markTaken(dir fsys.ID, rel string) (first string, again bool) {
	if first, again = t.taken[dir]; !again {
		if t.taken == nil {
			t.taken = map[fsys.ID]string{}
		}
		t.taken[dir] = rel
	}
	return first, again
}

// followLinks goes in the order of the walks, so that the same tree always gives the same parts.
func (t *tree) followLinks() error {
	for ; len(t.links) > 0; t.links = t.links[1:] {
		if err := t.follow(t.links[0]); err != nil {
			return err
		}
	}
	return nil
}

func (t *tree) follow(item fsys.Item) error {
	abs, name, text := fsys.Join(t.set.dir, item.Path), t.name(item.Path), detailLink+item.Target
	target, err := fsys.Stat(abs)
	if unlessAbsent(err) != nil && item.State&pattern.Whole != 0 {
		return err
	}
	leadsNowhere := err != nil || t.leadsToOwnFile(abs, item.Target)

	if item.State&pattern.Whole == 0 {
		here := search{target.ID, item.State}
		if leadsNowhere || !target.Mode.IsDir() {
			return nil
		}
		t.set.links = append(t.set.links, link{name, item.Stamp})
		if first, again := t.searched[here]; again {
			t.set.add(name, item.Path, text+" = "+first, target)
			return nil
		}
		if t.searched == nil {
			t.searched = map[search]string{}
		}
		t.searched[here] = name
		return t.walk(item.Path, item.State)
	}

	t.set.links = append(t.set.links, link{name, item.Stamp})
	if leadsNowhere {
		t.set.parts = append(t.set.parts, Part{Kind: Input, Name: name, Detail: text})
		return nil
	}
	if !target.Mode.IsDir() {
		t.set.add(name, item.Path, text, target)
		return nil
	}
	if first, again := t.markTaken(target.ID, item.Path); again {
		t.set.add(name, item.Path, text+" = "+path.Clean(t.name(first)), target)
		return nil
	}
	t.set.add(name, item.Path, text, target)
	return t.walk(item.Path, pattern.Whole)
}

// leadsToOwnFile reports whether a link points to an output or into the cache.
// It then counts by its text alone, as it does before the output exists.
func (t *tree) leadsToOwnFile(abs, text string) bool {
	resolved := fsys.Real(abs)
	if !filepath.IsAbs(text) {
		text = fsys.Join(fsys.Real(fsys.Parent(abs)), text)
	}
	return t.isPrivate(resolved) || t.leftOut != nil && (t.leftOut.Covers(resolved) || t.isOutput(t.place.Abs(text)))
}
