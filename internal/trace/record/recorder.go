// Package record turns the system calls of a traced command into a trace.Set.
//
// The tracer tells a Recorder of each call that names a file, before the kernel acts on it. The Recorder follows the
// path as the kernel is about to, and keeps a tree of nodes, one for each path that the run touches. A node remembers
// the path's state before the run first touched it, which aspects of that state the run relied on, and whether the run
// has changed it since. When the command has ended, Stop sums the tree up as a Recording. That goes from the tracer's
// process to cachier's, where Finish takes the digests, stores the outputs and returns the Set.
//
// Whatever a replay could get wrong makes the Recorder refuse the run, which is then not stored.
package record

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/evidence"
)

// Recorder turns what a command's system calls name into a Set. It must hear of
// each call before the kernel acts on it, and it looks at the files itself.
type Recorder struct {
	view    trace.View
	top     *node
	nodes   int
	changes int
	started time.Time
	refusal *RefusalError

	origins     map[fsys.ID]*node   // files that the run read
	made        map[fsys.ID]bool    // files that the run created
	borrowed    map[fsys.ID]bool    // files that it linked to a name that is left out
	written     map[fsys.ID]bool    // files that it opened for writing, or gave a time
	linked      map[fsys.ID][]*node // the known names of files that have several
	dates       map[int64]bool      // mtimes that it chose
	usesOfDates tools.Use           // what was done with those

	caches   map[string]*tools.Cache  // those that tools have used, by path
	sources  map[string]evidence.Mark // files that it read and that are yet to be scanned, with the macros that count
	evidence evidence.Collector
	observed map[trace.Observation]bool

	// announce is told of each file that the run is about to change.
	announce func(path string)
}

// NewRecorder returns a Recorder for a command that is about to start. It gives announce the path of each file
// that the command changes, before the file has other content.
func NewRecorder(v trace.View, announce func(path string)) *Recorder {
	r := &Recorder{
		view: v, announce: announce, observed: map[trace.Observation]bool{}, top: &node{path: "/"}, started: time.Now(),
		origins: map[fsys.ID]*node{}, made: map[fsys.ID]bool{}, borrowed: map[fsys.ID]bool{}, dates: map[int64]bool{},
		written: map[fsys.ID]bool{}, linked: map[fsys.ID][]*node{}, caches: map[string]*tools.Cache{}, sources: map[string]evidence.Mark{},
	}
	r.top.parent = r.top
	r.refresh(r.top)
	return r
}

// Refuse notes that the run can't be stored. The first reason is kept.
func (r *Recorder) Refuse(format string, args ...any) {
	r.refuse(&RefusalError{Reason: fmt.Sprintf(format, args...)})
}

func (r *Recorder) refuse(why *RefusalError) { r.refusal = cmp.Or(r.refusal, why) }

// RefuseSocket notes that a program, which may be unknown, talks to another process.
func (r *Recorder) RefuseSocket(what string, by *Program) {
	cure := "if what comes from there may be reused for a time, say how long with --stale-after"
	if by != nil {
		cure = cmp.Or(by.SocketCure, cure)
	}
	r.refuse(&RefusalError{Reason: "it used a socket: " + what, Cure: cure})
}

// Disturb notes that the command does not work as it would untraced.
func (r *Recorder) Disturb(format string, args ...any) {
	if r.refusal == nil || !r.refusal.Disturbed {
		r.refusal = &RefusalError{Reason: fmt.Sprintf(format, args...), Disturbed: true}
	}
}

// pinToRoot notes that the run depends on where its root is.
func (r *Recorder) pinToRoot() { r.observed[trace.Observation{Kind: trace.ObserveRoot}] = true }

// notice notes the observations that an event makes count.
func (r *Recorder) notice(e trace.Event) {
	for _, o := range trace.Notice(e) {
		r.observed[o] = true
	}
}

// Refused reports whether there is no use in recording more.
func (r *Recorder) Refused() bool { return r.refusal != nil }

// Probe notes a call that tells only what kind of thing p is, such as readlink.
func (r *Recorder) Probe(p Path) { r.observe(r.resolve(p), trace.FacetKind) }

// Examine notes a stat.
func (r *Recorder) Examine(p Path) {
	n := r.revisit(p)
	if n == nil {
		return
	}
	use := p.Program.useOf(n)
	if r.observe(n, trace.FacetKind|trace.FacetMode) && use.Has(tools.Keys) && n.before.Kind == trace.File {
		r.read(n)
	}
	r.observeTimes(n, use)
}

// Access notes a test for permissions.
func (r *Recorder) Access(p Path, asked trace.Permission) {
	if n := r.resolve(p); r.observe(n, trace.FacetKind) {
		r.ask(n, asked&(trace.MayRead|trace.MayWrite|trace.MayExecute))
	}
}

// Read notes that p is opened for reading.
func (r *Recorder) Read(p Path) {
	n := r.revisit(p)
	if n == nil {
		return
	}
	if source, ok := n.compiledFrom(); ok {
		compiled := n.now.Mtime
		if n = r.walk(r.top, source, Path{}, false); n == nil {
			return
		}
		n.compiled = compiled
	} else {
		n.opened = true
	}
	if n.hidden {
		r.noteKernelFile(n.path, p.Program)
	} else if n.now.Kind == trace.File {
		p.Program.readSettings(n.path)
	}
	r.noteSource(n, p.Program)
	r.read(n)
	if use := p.Program.useOf(n); use.Has(tools.Copies | tools.Archives) {
		r.observeTimes(n, use)
	}
}

// Execute notes that the kernel loads p. If that is a file, it returns its path
// with symlinks resolved, so that the caller can look for an interpreter.
func (r *Recorder) Execute(p Path) (string, bool) {
	n := r.revisit(p)
	if n == nil {
		return "", false
	}
	r.read(n)
	r.noteSource(n, nil)
	n.executed = true
	return n.path, n.now.Kind == trace.File
}

// Connect notes that the socket at p is called, and reports whether that would
// reach beyond the command's own processes.
func (r *Recorder) Connect(p Path) (outside bool) {
	n := r.resolve(p)
	return r.observe(n, trace.FacetKind) && n.now.Kind == trace.Special
}

// List notes that the directory p is listed.
func (r *Recorder) List(p Path) { r.list(r.resolve(p), p.Program) }

// observe notes that the run relies on these facets of n. It reports false if n
// is left out or of the run's own making, and so no input.
func (r *Recorder) observe(n *node, facets trace.Facet) bool {
	if n == nil || n.hidden || n.own || n.born {
		return false
	}
	if n.before.Kind != trace.File {
		facets &= trace.FacetKind
	}
	n.facets |= facets
	return true
}

func (r *Recorder) ask(n *node, asked trace.Permission) {
	if asked &^= n.asked; asked != 0 && n.changed == 0 && (n.before.Kind == trace.File || n.before.Kind == trace.Dir) {
		n.asked |= asked
		n.granted |= trace.Granted(n.path, asked)
	}
}

func (r *Recorder) read(n *node) bool {
	if !r.observe(n, trace.FacetKind|trace.FacetMode) {
		return false
	}
	switch {
	case n.before.Kind == trace.Special:
		r.refuseSpecial(n)
	case n.facets.Has(trace.FacetContent), n.asked&^n.granted&trace.MayRead != 0:
	case trace.Granted(n.path, trace.MayRead) == 0:
		r.ask(n, trace.MayRead)
	case n.before.Kind == trace.File:
		n.facets |= trace.FacetContent
		r.origins[n.before.ID] = n
		if n.racy = !n.before.Settled(time.Now()); n.racy {
			r.hashNow(n)
		}
	}
	return true
}

func (r *Recorder) refuseSpecial(n *node) {
	r.Refuse("it used %s, which is a device, FIFO or socket", r.view.Show(n.path))
}

// hashNow takes the digest of a file that was read, before it changes. Files
// that stay as they are wait until after the run, when most digests are known.
func (r *Recorder) hashNow(n *node) {
	if n.hashed || n.own || !n.facets.Has(trace.FacetContent) {
		return
	}
	var err error
	if n.digest, err = hashFile(n.path, n.now.Stamp); err != nil {
		r.Refuse("%v", err)
	}
	n.hashed = true
	r.refresh(n)
}

func (r *Recorder) list(n *node, by *Program) {
	if n == nil || n.hidden || n.now.Kind != trace.Dir {
		return
	}
	r.noteLister(n, by)
	if n.facets.Has(trace.FacetListing) && !n.own { // a name that comes and goes would leave no sign by the end
		if r.refresh(n); n.now.Ctime != n.listed {
			n.listed = n.now.Ctime
			r.relist(n)
		}
		return
	}
	var skipped []string
	for name, child := range n.children {
		if child.own || child.pending > 0 {
			skipped = append(skipped, name)
		}
	}
	slices.Sort(skipped)
	names, err := r.view.List(n.path, trace.Among(skipped))
	switch {
	case errors.Is(err, fs.ErrPermission) && r.observe(n, trace.FacetKind):
		r.ask(n, trace.MayRead)
	case err != nil:
		r.Refuse("%v", err)
	case r.observe(n, trace.FacetKind):
		n.facets |= trace.FacetListing
		n.names, n.skip, n.listed = names, skipped, n.now.Ctime
	case n.pending == 0 && slices.ContainsFunc(names, func(name trace.Name) bool { return !r.isCache(n, name.Name) }):
		r.refuseChanged(n) // the run made this directory, but not all that is in it
	}
}

// isCache reports whether a name in dir is that of a tool's cache, whose coming and going is no news.
func (r *Recorder) isCache(dir *node, name string) bool {
	return slices.Contains(dir.unlisted, name) || len(r.caches) > 0 && r.caches[fsys.Join(dir.path, name)] != nil
}

// isProcessFile reports whether p is one of a process's own files in /proc.
func isProcessFile(p string) bool {
	for ; len(p) > 1; p = path.Dir(p) {
		if path.Dir(p) == "/proc" {
			_, err := strconv.Atoi(path.Base(p))
			return err == nil
		}
	}
	return false
}

func hashFile(path string, stamp fsys.Stamp) (digest.Digest, error) {
	f, err := memo.Hasher{}.SumOne(path, stamp)
	return f.Digest, err
}
