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

// A tree lists the files that one input pattern matches into a fileSet. It first walks the
// directories without following links, and queues the links that it meets. Then it follows each
// link, which may start another walk. Relative paths are relative to set.dir.
type tree struct {
	*finder
	pattern        *pattern.Pattern
	within         *pattern.Pattern // if set, a file counts only if this pattern covers it too
	skippedOutputs pattern.Set      // the resolved outputs; nil if the input is rewritten in place
	set            *fileSet
	matched        bool // whether any path has matched the pattern

	// links is the queue of links that are still to be followed.
	links []fsys.Item
	// included maps each directory whose whole content is in the key to the path by which it was
	// first reached. A link to such a directory records that path and is not walked. This ends
	// loops, and keeps the work linear however many links there are.
	included map[fsys.ID]string
	// searched does the same for directories that are only searched for a glob's matches.
	searched map[search]string
}

// A search identifies a directory that was entered through a link to look for a glob's matches, and
// how much of the glob had matched by then.
type search struct {
	dir   fsys.ID
	state fsys.State
}

// name returns the name that the file at rel has in the key.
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

// walk adds the matches below rel, which is a directory or a link to a directory. start is the
// pattern's state at rel.
func (t *tree) walk(rel string, start fsys.State) error {
	root := fsys.Join(t.set.dir, rel)
	resolved := fsys.Real(root)
	items, count, err := t.hasher.Scan(t.set.memoName, root, start, t.filter(root, resolved))
	if err != nil {
		return err
	}
	t.set.parts = slices.Grow(t.set.parts, count)
	t.set.files = slices.Grow(t.set.files, count)
	t.set.partIndex = slices.Grow(t.set.partIndex, count)
	mayHoldBelow := t.mayHoldOutputsOrCache(resolved)
	for item := range items {
		mayHoldOutputs := mayHoldBelow && item.Mode.IsDir() && t.mayHoldOutputsOrCache(fsys.Join(resolved, item.Path))
		item.Path = fsys.Join(rel, item.Path)
		t.add(item, mayHoldOutputs)
	}
	return nil
}

// mayHoldOutputsOrCache reports whether outputs or the cache may lie below dir. Such a directory
// gets no part of its own, so that creating it doesn't change the key. The other files in it still
// count.
func (t *tree) mayHoldOutputsOrCache(dir string) bool {
	return t.skippedOutputs.MayHold(dir) || len(t.privateBelow(dir)) > 0
}

// privateBelow returns the cache's paths that lie at or below dir, relative to dir.
func (t *tree) privateBelow(dir string) []string {
	var below []string
	for _, private := range t.call.Private {
		if rel, ok := fsys.Within(private, dir); ok {
			below = append(below, rel)
		}
	}
	return below
}

// filter returns the filter for a walk of root, whose real path is resolved. The filter skips paths
// that can't lead to a match, .git, the cache, the outputs, and whatever -x, !PATTERN or
// --gitignore leaves out.
func (t *tree) filter(root, resolved string) fsys.Filter {
	var ignored map[string]git.Ignore
	if t.call.Gitignore {
		var err error
		if ignored, err = git.Ignored(resolved, t.call.Environ); err != nil {
			t.notes = append(t.notes, fmt.Sprintf("--gitignore skips nothing: %v", err))
		}
	}
	outputs, excluded, private := t.skippedOutputs.Near(resolved), t.excludes.Below(root, t.set.dir), t.privateBelow(resolved)
	except, mayName := t.pattern.Except.Near(root), len(ignored) > 0 && t.pattern.MayName()
	return func(parent fsys.State, rel, name string) fsys.State {
		state := t.pattern.Step(parent, rel, name)
		if state == 0 || name == ".git" || excluded.Matches(root, rel) || slices.Contains(private, rel) ||
			len(outputs) > 0 && outputs.Covers(fsys.Join(resolved, rel)) || len(except) > 0 && except.Covers(fsys.Join(root, rel)) {
			return 0
		}
		how := ignored[rel]
		switch {
		case how == 0:
		case mayName && how == git.IgnoredFile && t.pattern.Names(fsys.Join(root, rel)):
		case mayName && how == git.IgnoredContents:
		default:
			return 0
		}
		return state
	}
}

// add handles a path that a walk has met. It queues a link, and adds any other match to the set,
// except for a directory that may hold outputs or the cache.
func (t *tree) add(item *fsys.Item, mayHoldOutputs bool) {
	whole := item.State&pattern.Whole != 0
	t.matched = t.matched || whole
	switch {
	case t.within != nil && !t.within.Covers(fsys.Join(t.set.dir, item.Path)):
	case item.IsLink():
		t.links = append(t.links, *item)
	case !whole:
	case item.Mode.IsDir():
		t.markIncluded(item.ID, item.Path)
		if !mayHoldOutputs {
			t.set.add(t.name(item.Path), item.Path, "", item.Info)
		}
	default:
		t.set.add(t.name(item.Path), item.Path, "", item.Info)
	}
}

// markIncluded records that the whole of dir is in the key under the path rel. If dir was recorded
// before, it returns the earlier path and true instead.
func (t *tree) markIncluded(dir fsys.ID, rel string) (first string, again bool) {
	first, again = t.included[dir]
	if !again {
		if t.included == nil {
			t.included = map[fsys.ID]string{}
		}
		t.included[dir] = rel
	}
	return first, again
}

// followLinks follows the queued links, and any that it finds on the way. It keeps the order in
// which the walks met them, so that the same tree always gives the same parts.
func (t *tree) followLinks() error {
	for ; len(t.links) > 0; t.links = t.links[1:] {
		if err := t.follow(t.links[0]); err != nil {
			return err
		}
	}
	return nil
}

// follow adds what a link leads to. If the link itself matches the pattern, its text and its target
// go into the key. Otherwise the link is only on the way to possible matches, and the directory
// that it leads to is searched.
func (t *tree) follow(item fsys.Item) error {
	abs, name, text := fsys.Join(t.set.dir, item.Path), t.name(item.Path), detailLink+item.Target
	target, err := fsys.Stat(abs)
	if ignoreAbsent(err) != nil && item.State&pattern.Whole != 0 {
		return err
	}
	leadsNowhere := err != nil || t.leadsToOutputOrCache(abs, item.Target)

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
	first, again := t.markIncluded(target.ID, item.Path)
	if again {
		t.set.add(name, item.Path, text+" = "+path.Clean(t.name(first)), target)
		return nil
	}
	t.set.add(name, item.Path, text, target)
	return t.walk(item.Path, pattern.Whole)
}

// leadsToOutputOrCache reports whether the link at abs points to an output or to the cache. Such a
// link counts by its text alone, so that the key is the same before and after the output exists.
func (t *tree) leadsToOutputOrCache(abs, text string) bool {
	resolved := fsys.Real(abs)
	if !filepath.IsAbs(text) {
		text = fsys.Join(fsys.Real(fsys.Parent(abs)), text)
	}
	return t.isPrivate(resolved) || t.skippedOutputs != nil && (t.skippedOutputs.Covers(resolved) || t.isOutput(t.place.Abs(text)))
}
