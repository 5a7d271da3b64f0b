package record

import (
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
)

// The kernel's limits on a lookup.
const (
	maxSymlinks = 40
	maxName     = 255
)

// node is a path that crosses no symlink, and what the run has done with it.
type node struct {
	path     string
	parent   *node
	children map[string]*node
	hidden   bool // left out: looked at only to see where it leads, and not kept

	before fsys.Info // when the run first touched it
	now    fsys.Info // when we last looked

	born    bool // first seen in a directory of the run's making, so it had no earlier state
	own     bool // its present state is of the run's making, so looking at it tells nothing
	changed int  // when the run last changed it, counting changes
	pending int  // calls that are changing it at this moment
	moved   bool // something was renamed to it
	shared  bool // a change to it would show under names that we don't know

	announced bool // the other runs have been told that this run changes it

	facets         trace.Facet
	asked, granted trace.Permission
	names          []trace.Name
	skip           []string
	listed         int64 // its ctime when its names were last compared
	digest         digest.Digest
	hashed         bool
	racy           bool   // its stamp can't show that it kept its content
	freshMode      uint32 // the mode that it has after being overwritten unseen
	executed       bool
	opened         bool      // for reading, under its own name
	compiled       int64     // the mtime of bytecode that was read in its stead
	uses           tools.Use // of what stat told
	target         bool      // make looked for it before the run changed it

	private      *private      // the tool's cache that hides it
	toCache      bool          // it is, or would be, a directory that only tools have passed on the way to their caches
	unlisted     []string      // the names in it that are caches to all who listed it
	sourcesOnly  *tools.Search // if all who listed it sought only sources
	asks         *bool         // what asksForOthers found
	wholeListing bool          // one who listed it may have used any name
}

// Path is a path as a system call gave it.
type Path struct {
	PID      int    // the calling thread, which /proc/self means
	Dir      string // where a relative Name starts; absolute and free of symlinks
	Name     string // empty means Dir itself, which then needn't be a directory
	NoFollow bool   // a final symlink is meant itself
	Program  *Program
}

// resolve follows p as the kernel would, and notes each step but the last as an
// input. It returns nil if the lookup fails before the last step.
func (r *Recorder) resolve(p Path) *node {
	if strings.HasPrefix(p.Name, "/") {
		return r.walk(r.top, p.Name, p, true)
	}
	if isNameless(p.Dir) {
		if strings.Contains(p.Name, "..") {
			r.Refuse("it looked up %q from a directory that was removed", p.Name)
		}
		return nameless()
	}
	start := r.walk(r.top, p.Dir, Path{PID: p.PID, NoFollow: true, Program: p.Program}, false)
	if start == nil || p.Name == "" {
		return start
	}
	return r.walk(start, p.Name, p, true)
}

// walk looks up rest from n. Spelled says that the command wrote that path.
func (r *Recorder) walk(n *node, rest string, p Path, spelled bool) *node {
	fromTop := n == r.top
	for links, more := 0, true; more; {
		var name string
		name, rest, more = strings.Cut(rest, "/")
		if name == "" && !more {
			break // a final slash: n may yet be made a directory
		}
		if name == "" {
			continue
		}
		r.observe(n, trace.FacetKind)
		// What is sought below the way to a cache counts in place of that way.
		if passable := n.now.Kind == trace.Dir || n.toCache && n.now.Kind == trace.Absent && name != ".."; !passable || len(name) > maxName {
			return nil
		}
		switch {
		case name == ".":
			continue
		case name == "..":
			if n.path == r.view.Root {
				r.pinToRoot()
			}
			n = n.parent
			continue
		case n.path == "/proc" && (name == "self" || name == "thread-self"):
			name = strconv.Itoa(p.PID)
		}
		child := r.child(n, name, p.Program)
		r.noteDetour(child, p.Program)
		if r.view.AnyDir && spelled && fromTop && child.path == r.view.Root {
			r.pinToRoot()
		}
		if child.now.Kind != trace.Symlink || !more && p.NoFollow {
			n = child
			continue
		}
		r.observe(child, trace.FacetKind)
		target := child.now.Target
		if links++; links > maxSymlinks {
			return nil
		}
		if fsys.IsWithin(n.path, "/proc") {
			if strings.HasSuffix(n.path, "/fd") && slices.Contains(r.view.Inherited, target) {
				r.Refuse("it used what it inherited as descriptor %s", name)
			}
			if isNameless(target) {
				return nameless()
			}
		} else if r.tiesToRoot(child) {
			r.pinToRoot()
		}
		if strings.HasPrefix(target, "/") {
			n, fromTop = r.top, true
		}
		if more {
			target += "/" + rest
		}
		rest, more = target, true
	}
	return n
}

// tiesToRoot reports whether n is a symlink that would still lead into this
// root if the root were copied elsewhere.
func (r *Recorder) tiesToRoot(n *node) bool {
	root, target := r.view.Root, n.now.Target
	if path.IsAbs(target) {
		return fsys.IsWithin(path.Clean(target), root)
	}
	return n.now.Kind == trace.Symlink && !fsys.IsWithin(n.path, root) && fsys.IsWithin(path.Join(n.parent.path, target), root)
}

// isNameless reports whether the text of a link in /proc stands for a pipe, a
// socket, or a file that has no name any more.
func isNameless(target string) bool {
	return strings.HasSuffix(target, " (deleted)") ||
		!strings.HasPrefix(target, "/") && strings.Contains(target, ":")
}

func nameless() *node { return &node{hidden: true} }

func (r *Recorder) child(dir *node, name string, by *Program) *node {
	if n := dir.children[name]; n != nil {
		n.toCache = n.toCache && by.leadsToCache(n.path)
		// A file that comes and goes again would leave no sign by the end.
		if n.pending > 0 || n.now.Kind == trace.Absent {
			r.refresh(n)
		}
		return n
	}
	n := r.add(dir, name, by)
	r.refresh(n)
	if !n.born {
		n.before = n.now
		n.toCache = (n.now.Kind == trace.Absent || n.now.Kind == trace.Dir) && by.leadsToCache(n.path) && !fsys.IsWithin(r.view.Root, n.path) && !fsys.IsWithin(n.path, r.view.Root)
	}
	if n.now.Kind == trace.File && n.now.Links > 1 && !n.hidden {
		r.linked[n.now.ID] = append(r.linked[n.now.ID], n)
	}
	return n
}

// add makes a node without looking at it.
func (r *Recorder) add(dir *node, name string, by *Program) *node {
	n := &node{path: fsys.Join(dir.path, name), parent: dir, born: dir.own && !dir.toCache || dir.born}
	n.hidden = dir.hidden || r.view.Hides(n.path)
	if r.hidePrivate(n, name, by); n.hidden {
		return n
	}
	if r.nodes++; r.nodes > trace.MaxPaths {
		r.Refuse("it touched more than %d paths", trace.MaxPaths)
	}
	if dir.children == nil {
		dir.children = map[string]*node{}
	}
	dir.children[name] = n
	return n
}

// refresh looks at n again, and refuses the run if something else has changed it.
func (r *Recorder) refresh(n *node) {
	now, err := fsys.Look(n.path)
	known := n.born || n.facets != 0
	switch {
	case n.hidden:
	case err != nil:
		r.Refuse("%v", err)
	case n.own, n.pending > 0:
	case !known, n.toCache && n.now.Kind == trace.Absent && now.Kind == trace.Dir:
		n.before = now
	case !n.now.Same(now):
		r.refuseChanged(n)
	}
	n.now = now
	// A file that replaces another was announced before the call. A new one is announced here, once it exists.
	if n.own && (now.Kind == trace.File || now.Kind == trace.Symlink) {
		r.announceChange(n)
	}
}

// revisit is resolve for a call that learns what a file holds. It looks again at
// one that it knows, since a directory above may be swapped, and swapped back.
func (r *Recorder) revisit(p Path) *node {
	n := r.resolve(p)
	if n != nil && n.facets != 0 && !n.own && n.now.Kind == trace.File {
		r.refresh(n)
	}
	return n
}

func (r *Recorder) refuseChanged(n *node) {
	r.Refuse("something else changed %s while it ran", r.view.Show(n.path))
}
