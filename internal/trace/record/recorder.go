// Package record turns the system calls of a traced command into a trace.Set. In this package, a "call" is a system
// call unless it is said to be cachier's.
//
// The tracer tells a Recorder of each call that names a file, before the kernel acts on it. The Recorder follows the
// path as the kernel is about to, and keeps a tree of nodes, one for each path that the run touches. A node remembers
// the path's state before the run first touched it, which aspects of that state the run relied on, and whether the run
// has changed it since. When the command has ended, Stop sums the tree up as a Recording. That goes from the tracer's
// process to cachier's, where Finish takes the digests, stores the outputs and returns the Set.
//
// Whatever a replay could get wrong makes the Recorder refuse the run. A refused run goes on to its end, but is not
// stored.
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

// Recorder builds the Recording of one run. It has a method for each thing that a system call can do to a path, and the
// tracer must call that method before the kernel acts. It is not safe for concurrent use.
//
// The Recorder is not told what a read-only call, such as Read or Examine, returns. It looks at the file itself, while
// the calling thread is stopped. A method for a call that changes files returns a Done, because a change counts only if
// it succeeds. Reads and writes through an open descriptor are never seen, so opening a file stands for all that can be
// done with it.
//
// The Recorder looks at a path again before the run changes it, at some later reads, and in Stop. If the path differs
// and the run has not changed it, something else has, and the run is refused.
type Recorder struct {
	// IsOwnProcess, if it is set, reports whether a process or thread belongs to the run.
	IsOwnProcess func(id int) bool

	view    trace.View
	top     *node // the node of "/"
	nodes   int   // the size of the tree
	changes int   // counts the run's changes, to put them in order
	started time.Time
	refusal *RefusalError

	origins     map[fsys.ID]*node   // the input node of each file that the run read
	made        map[fsys.ID]bool    // files that the run created
	borrowed    map[fsys.ID]bool    // files that the run hard-linked to or from a path that is left out
	written     map[fsys.ID]bool    // files that the run opened for writing, or whose times it set
	linked      map[fsys.ID][]*node // the known names of files that have several
	dates       map[int64]bool      // mtimes that the run chose, as touch -d and cp -p do
	usesOfDates tools.Use           // what programs did with the files that have those mtimes

	caches   map[string]*tools.Cache  // the tools' caches that the run has used, by path
	taken    map[string]string        // the files that tools found in their caches, each with its cache's path
	sources  map[string]evidence.Mark // files that were read and are yet to be scanned, with the macros that count
	evidence evidence.Collector
	observed map[trace.Observation]bool
	lookups
	compiles

	// announce is told of each file that the run is about to change.
	announce func(path string)
}

// NewRecorder returns a Recorder for a command that is about to start. It calls announce once with the path of each
// file that the command changes: before the call if the file exists, and otherwise as soon as the call has created it.
func NewRecorder(v trace.View, announce func(path string)) *Recorder {
	r := &Recorder{
		view: v, announce: announce, observed: map[trace.Observation]bool{}, top: &node{path: "/"}, started: time.Now(),
		origins: map[fsys.ID]*node{}, made: map[fsys.ID]bool{}, borrowed: map[fsys.ID]bool{}, dates: map[int64]bool{},
		written: map[fsys.ID]bool{}, linked: map[fsys.ID][]*node{}, caches: map[string]*tools.Cache{}, sources: map[string]evidence.Mark{},
		taken: map[string]string{}, lookups: lookups{programs: map[string]lookup{}, notFound: map[string]bool{}, libraries: map[string]bool{}},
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

// RefuseSocket refuses the run because a program talks to another process. what describes the socket. by is the
// program, or nil if that is unknown.
func (r *Recorder) RefuseSocket(what string, by *Program) {
	cure := "if the answer may be reused for a time, say how long with --stale-after; a replay skips the request, so don't if that changes anything"
	if by != nil {
		cure = cmp.Or(by.SocketCure, cure)
	}
	r.refuse(&RefusalError{Reason: "it used a socket: " + what, Cure: cure, NeedsAgeLimit: true})
}

// Disturb refuses the run because the command does not work as it would untraced. This reason replaces an earlier one
// that was not a disturbance.
func (r *Recorder) Disturb(format string, args ...any) {
	if r.refusal == nil || !r.refusal.Disturbed {
		r.replaceRefusal(&RefusalError{Reason: fmt.Sprintf(format, args...), Disturbed: true})
	}
}

// RefuseSetuid notes that a program runs without the privileges that it would have untraced. That outranks every other refusal.
func (r *Recorder) RefuseSetuid(program string) { r.replaceRefusal(SetuidRefusal(program)) }

// replaceRefusal gives the refusal another reason, but a driver stays one.
func (r *Recorder) replaceRefusal(why *RefusalError) {
	why.IsDriver = r.refusal != nil && r.refusal.IsDriver
	r.refusal = why
}

// RefuseAsDriver notes that the run has started the named program, which makes it a driver. That outranks an ordinary refusal.
func (r *Recorder) RefuseAsDriver(started string) {
	if r.refusal == nil || !r.refusal.Disturbed && !r.refusal.IsDriver {
		r.refusal = &RefusalError{Reason: "it starts " + trace.QuoteIfOdd(started) + ", so it is taken for a driver"}
	}
	r.refusal.IsDriver = true
}

// notice adds the observations that the run depends on because of the event.
func (r *Recorder) notice(e trace.Event) {
	for _, o := range trace.Notice(e) {
		r.observed[o] = true
	}
}

// Refused reports whether the run has been refused, so that there is no use in recording more.
func (r *Recorder) Refused() bool { return r.refusal != nil }

// Probe notes a call, such as readlink, that learns only what kind of file p is, and a symlink's text.
func (r *Recorder) Probe(p Path) {
	if !r.view.LeadsToAlias(p.Name) {
		r.observe(r.resolve(p), trace.FacetKind)
	}
}

// Examine notes a stat.
func (r *Recorder) Examine(p Path) {
	if r.view.LeadsToAlias(p.Name) || r.seekInVain(p) {
		return
	}
	n := r.revisit(p)
	if n == nil {
		return
	}
	use := p.Program.useOf(n)
	isInput := r.observe(n, trace.FacetKind|trace.FacetMode)
	if isInput && use.Has(tools.Keys) && n.before.Kind == trace.File {
		r.read(n)
	}
	r.observeTimes(n, use)
}

// Access notes a test for permissions.
func (r *Recorder) Access(p Path, asked trace.Permission) {
	if r.seekInVain(p) {
		return
	}
	n := r.resolve(p)
	if r.observe(n, trace.FacetKind) {
		r.observePermissions(n, asked&(trace.MayRead|trace.MayWrite|trace.MayExecute))
		n.noteOpenedToList(p.Program)
	}
}

// Read notes that p is opened for reading. If p is a compiled module that is left out, its source is the input instead.
func (r *Recorder) Read(p Path) {
	if p.ByLoader && r.noteLoading(p) || r.seekInVain(p) {
		return
	}
	n := r.revisit(p)
	if n == nil {
		return
	}
	if source, ok := n.compiledFrom(); ok {
		compiled := n.now.Mtime
		n = r.walk(r.top, source, Path{}, false)
		if n == nil {
			return
		}
		n.compiled = compiled
	} else {
		n.opened = true
	}
	if n.hidden {
		r.noteKernelFile(n.path, p.Program)
		r.noteTaken(n)
	} else if n.now.Kind == trace.File {
		p.Program.readSettings(n.path)
		r.noteCompiled(n, p)
	}
	r.noteSource(n, p.Program)
	r.read(n)
	use := p.Program.useOf(n)
	n.readers |= use
	if use.Has(tools.Copies | tools.Archives) {
		r.observeTimes(n, use)
	}
}

// Execute notes that the kernel loads p. It returns the path with symlinks resolved, so that the caller can look for an
// interpreter, and reports whether that is a regular file.
func (r *Recorder) Execute(p Path) (string, bool) {
	if r.seekInVain(p) {
		return "", false
	}
	n := r.revisit(p)
	if n == nil {
		return "", false
	}
	r.read(n)
	r.noteSource(n, nil)
	n.executed = true
	return n.path, n.now.Kind == trace.File
}

// Connect notes that the run connects or sends to the Unix socket at p. It reports whether that socket exists, is not
// left out, and was not made by the run, so that it may lead to another process.
func (r *Recorder) Connect(p Path) (outside bool) {
	n := r.resolve(p)
	return r.observe(n, trace.FacetKind) && n.now.Kind == trace.Special
}

// List notes that the directory p is listed.
func (r *Recorder) List(p Path) {
	n := r.resolve(p)
	if n != nil && n.path == "/proc" {
		r.Refuse("it listed the machine's processes in /proc")
	}
	r.list(n, p.Program)
}

// isInput reports whether what the run sees at n now was there before the run, and is not left out. n may be nil.
func (n *node) isInput() bool { return n != nil && !n.hidden && !n.own && !n.born }

// observe notes that the run relies on these facets of n's earlier state. If that was not a regular file, only
// FacetKind is noted. observe reports whether n is an input.
func (r *Recorder) observe(n *node, facets trace.Facet) bool {
	if !n.isInput() {
		return false
	}
	if n.before.Kind != trace.File {
		facets &= trace.FacetKind
	}
	n.facets |= facets
	return true
}

// observePermissions notes that the run relies on whether it has these permissions on n, and finds out which it has. It
// does nothing once the run has changed n.
func (r *Recorder) observePermissions(n *node, asked trace.Permission) {
	asked &^= n.asked
	if asked != 0 && n.changed == 0 && (n.before.Kind == trace.File || n.before.Kind == trace.Dir) {
		n.asked |= asked
		n.granted |= trace.Granted(n.path, asked)
	}
}

// read notes that the run relies on n's kind, mode and content. If the file may not be read, the run relies on that
// denial in place of the content. read reports whether n is an input.
func (r *Recorder) read(n *node) bool {
	if !r.observe(n, trace.FacetKind|trace.FacetMode) {
		return false
	}
	switch {
	case n.before.Kind == trace.Special:
		r.refuseSpecial(n)
	case n.facets.Has(trace.FacetContent), n.asked&^n.granted&trace.MayRead != 0:
	case trace.Granted(n.path, trace.MayRead) == 0:
		r.observePermissions(n, trace.MayRead)
	case n.before.Kind == trace.File:
		n.facets |= trace.FacetContent
		r.origins[n.before.ID] = n
		n.racy = !n.before.Settled(time.Now())
		if n.racy {
			r.hashNow(n)
		}
	}
	return true
}

func (r *Recorder) refuseSpecial(n *node) {
	r.Refuse("it used %s, which is a device, FIFO or socket", r.view.Show(n.path))
}

// hashNow takes the digest of a file that the run has read, because the file is about to change, or could change
// without its stamp showing it. Other files are hashed after the run, when most of their digests are remembered
// already.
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

// list notes that the program by lists the directory n. The first listing makes the names an input, except those that
// the run has changed. A later listing checks that nothing else has changed the names.
func (r *Recorder) list(n *node, by *Program) {
	if n == nil || n.hidden || n.now.Kind != trace.Dir {
		return
	}
	r.noteLister(n, by)
	if n.facets.Has(trace.FacetListing) && !n.own { // A name that comes and goes would leave no sign by the end.
		r.refresh(n)
		if n.now.Ctime != n.listed {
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
		r.observePermissions(n, trace.MayRead)
	case err != nil:
		r.Refuse("%v", err)
	case r.observe(n, trace.FacetKind):
		n.facets |= trace.FacetListing
		n.names, n.skip, n.listed = names, skipped, n.now.Ctime
	case n.pending == 0 && slices.ContainsFunc(names, func(name trace.Name) bool { return !r.isCache(n, name.Name) }):
		r.refuseChanged(n) // The run made this directory, but something else has put a name in it.
	}
}

// isCache reports whether a name in dir is a tool's cache, which may appear or vanish without counting as a change.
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

// checkProcName refuses a run that looks up a name in /proc which tells of other processes, or of their connections.
func (r *Recorder) checkProcName(dir *node, name string, p Path) {
	id, err := strconv.Atoi(name)
	switch {
	case dir.path == "/proc" && err == nil && id != p.PID && r.IsOwnProcess != nil && !r.IsOwnProcess(id):
		r.Refuse("it looked in /proc at a process that it didn't start (%d)", id)
	case path.Base(dir.path) == "net" && isProcessFile(dir.path) && name != "if_inet6": // Java reads that to see whether there is IPv6.
		r.Refuse("it read the state of the network in /proc/net")
	}
}
