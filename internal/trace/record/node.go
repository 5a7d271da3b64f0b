package record

import (
	"slices"
	"strconv"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
)

// The kernel's limits on a lookup.
const (
	maxSymlinks = 40
	maxName     = 255
)

// node is one path that the run has touched, and what the run has done with it. The path crosses no symlink. The nodes
// form a tree like the file system's, which also has the absent paths that the run looked for.
//
// A node begins as a possible input. before is the state in which the run found the path, and facets collects the
// aspects of that state that the run relies on. When the run writes, creates, removes or renames the path, the node
// becomes own. Whatever the run sees there from then on is its own work, so no more facets are collected. A node that
// is first seen below an own directory is born: it can't have existed before the run, so it is never an input. In the
// end, Stop makes an Input from before and facets, and an Output from now if the run changed the path. One node can
// give both, as a file does that is read and then rewritten.
//
// A file's content is normally hashed after the run, and an unchanged stamp proves that this is what the run read. A
// racy file had been changed so shortly before the read that another change could leave the same stamp. So it is hashed
// at the read as well, and the two digests must agree.
//
// A tool's own cache, such as ~/.cache/go-build, is hidden. The directories above it need care too, because the tool
// creates them if they are missing. Such a directory is marked toCache for as long as only programs with a cache below
// it have looked it up. If it then holds nothing else that the run touched, it is neither an input nor an output.
type node struct {
	path     string
	parent   *node
	children map[string]*node
	hidden   bool // The path is left out. The node serves only to follow the path, and is not kept in the tree.

	before fsys.Info // the state in which the run found the path
	now    fsys.Info // the state at the Recorder's latest look

	born    bool // The path was first seen in a directory that the run made, so it has no earlier state.
	own     bool // The run made the path's present state.
	changed int  // This is Recorder.changes at the run's last change of the path, or zero if it made none.
	pending int  // This many calls are changing the path at this moment.
	moved   bool // Something was renamed to this path.
	shared  bool // The file has other hard links, through which a change would show but a replay would not.

	announced bool // Other runs have been told that this run changes the file.
	edited    bool // It was opened to write anywhere in it, without being emptied.

	facets         trace.Facet      // the aspects of before that the run relies on
	asked, granted trace.Permission // the permissions that the run relies on, and those of them that it had
	names          []trace.Name     // the directory's first listing
	skip           []string         // the names left out of that listing because the run had changed them
	listed         int64            // the directory's ctime when its names were last compared
	digest         digest.Digest    // the content that the run read, if hashed is set
	hashed         bool             // hashNow has taken the digest.
	racy           bool             // The stamp can't prove that the file kept its content after the read.
	freshMode      uint32           // the file's mode after Overwrite
	executed       bool             // The kernel loaded the file as a program.
	opened         bool             // The file itself was opened for reading, and not just its bytecode.
	compiled       int64            // the mtime of bytecode that was read in place of this source, or zero
	uses           tools.Use        // what programs do with what stat told them of the file
	readers        tools.Use        // the uses of the programs that opened the file for reading
	dirLooks       int              // how often a build tool examined the directory, other than to list it
	hasRule        bool             // A build tool has a rule to make this file, which the run only read.
	target         bool             // A build tool such as make examined the path before the run changed it.

	onPath     bool     // A search of PATH passed the path.
	onlyOnPath bool     // Nothing has reached the path but searches of PATH that found nothing.
	lastUser   *Program // the last program that looked the path up
	keptOld    bool     // An old file at the path may have mattered to a program, or passed on its mode.

	private      *private      // the tool's cache that the path is or lies in, if any
	toCache      bool          // The directory, which may be absent, has only been passed on the way to caches.
	unlisted     []string      // the names in the directory that are caches of every program that listed it
	sourcesOnly  *tools.Search // set if every program that listed the directory sought only these sources
	asks         *bool         // the remembered result of asksForOthers
	wholeListing bool          // A program that listed the directory may have used any name in it.
}

// Path is a path as a system call gave it.
type Path struct {
	PID      int    // the calling thread, which /proc/self means
	Dir      string // where a relative Name starts; absolute and free of symlinks
	Name     string // empty means Dir itself, which then needn't be a directory
	NoFollow bool   // a final symlink is not followed
	Appends  bool   // The file is opened so that every write goes to its end.
	Given    bool   // The path was not found by a search of PATH, although it may be in one of its directories.
	ByLoader bool   // The call was made by the loader.
	Program  *Program
}

// resolve follows p as the kernel would, and returns the node that it leads to. The directories and symlinks on the way
// become inputs, but that last node does not. resolve returns nil if the lookup fails before the last component.
func (r *Recorder) resolve(p Path) *node {
	if strings.HasPrefix(p.Name, "/") {
		return r.walk(r.top, r.view.Unalias(p.Name), p, true)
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

// walk looks up the path rest from the directory n, and returns what resolve does. spelled says that the command itself
// gave that path, and not the Recorder.
func (r *Recorder) walk(n *node, rest string, p Path, spelled bool) *node {
	fromTop, viaLink := n == r.top, false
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
		// A missing directory on the way to a cache is passed as if it existed. The absence of the path below it is
		// then the input, which still holds after a tool has created the directory.
		if passable := n.now.Kind == trace.Dir || n.toCache && n.now.Kind == trace.Absent && name != ".."; !passable || len(name) > maxName {
			return nil
		}
		switch {
		case name == ".":
			continue
		case name == "..":
			if n.path == r.view.Root || n.path == r.view.Home {
				r.pin(r.view.Of(n.path), "it climbed out with ..")
			}
			n = n.parent
			continue
		case n.path == "/proc" && (name == "self" || name == "thread-self"):
			name = strconv.Itoa(p.PID)
		}
		if n.hidden {
			r.checkProcName(n, name, p)
		}
		child := r.child(n, name, p.Program)
		r.noteDetour(child, p.Program)
		if r.view.AnyDir && spelled && fromTop && child.path == r.view.Root {
			r.pin(places.Root, "it named a file by its absolute path")
		}
		if child.now.Kind != trace.Symlink || !more && p.NoFollow {
			n = child
			continue
		}
		r.observe(child, trace.FacetKind)
		target := child.now.Target
		links++
		if links > maxSymlinks {
			return nil
		}
		if fsys.IsWithin(n.path, "/proc") {
			if strings.HasSuffix(n.path, "/fd") && slices.Contains(r.view.Inherited, target) {
				r.Refuse("it used what it inherited as descriptor %s", name)
			}
			if isNameless(target) {
				return nameless()
			}
		} else {
			r.pin(r.tiedBy(child), "it followed a symlink that leads there")
		}
		if strings.HasPrefix(target, "/") {
			n, fromTop = r.top, true
		}
		if more {
			target += "/" + rest
		}
		rest, more, viaLink = target, true, viaLink || !more
	}
	// A tool may write through a symlink or replace it, and choose by what the link leads to.
	n.keptOld = n.keptOld || viaLink
	return n
}

// isNameless reports whether the text of a link in /proc stands for a pipe, a
// socket, or a file that has no name any more.
func isNameless(target string) bool {
	return strings.HasSuffix(target, " (deleted)") ||
		!strings.HasPrefix(target, "/") && strings.Contains(target, ":")
}

// nameless returns a node for a file that has no path. It is left out.
func nameless() *node { return &node{hidden: true} }

// child returns the node of name in dir, which the program by is looking up. It makes the node if that is new.
func (r *Recorder) child(dir *node, name string, by *Program) *node {
	if n := dir.children[name]; n != nil {
		n.toCache = n.toCache && by.leadsToCache(n.path)
		r.noteUser(n, by)
		// A file that comes and goes again would leave no sign by the end.
		if n.pending > 0 || n.now.Kind == trace.Absent {
			r.refresh(n)
		}
		return n
	}
	n := r.add(dir, name, by)
	n.onlyOnPath = true
	r.noteUser(n, by)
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

// noteUser notes that the program by has looked n up.
func (r *Recorder) noteUser(n *node, by *Program) {
	n.onPath, n.onlyOnPath = n.onPath || r.searching, n.onlyOnPath && r.searching
	n.lastUser, n.keptOld = by, n.keptOld || by == nil || !by.ReplacesOutputs
}

// add makes the node of name in dir, without looking at the file. The node joins the tree unless it is left out.
func (r *Recorder) add(dir *node, name string, by *Program) *node {
	n := &node{path: fsys.Join(dir.path, name), parent: dir, born: dir.own && !dir.toCache || dir.born}
	n.hidden = dir.hidden || r.view.Hides(n.path)
	r.hidePrivate(n, name, by)
	if n.hidden {
		return n
	}
	r.nodes++
	if r.nodes > trace.MaxPaths {
		r.Refuse("it touched more than %d paths", trace.MaxPaths)
	}
	if dir.children == nil {
		dir.children = map[string]*node{}
	}
	dir.children[name] = n
	return n
}

// refresh looks at n's path again, and updates n.now. It refuses the run if something else has changed a path that the
// run relies on. If the run has not relied on the path yet, the new state also replaces n.before.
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

// revisit is like resolve, for a call that learns about a file's content. If the file is an input already, revisit
// looks at it again, because a directory above it may have been swapped, and be swapped back before the run ends.
func (r *Recorder) revisit(p Path) *node {
	n := r.resolve(p)
	if n != nil && n.facets != 0 && !n.own && n.now.Kind == trace.File {
		r.refresh(n)
	}
	return n
}

// refuseChanged refuses the run because a process outside it has changed n.
func (r *Recorder) refuseChanged(n *node) {
	r.Refuse("something else changed %s while it ran", r.view.Show(n.path))
}
