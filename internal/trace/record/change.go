package record

import (
	"os"
	"path"
	"slices"
	"syscall"
	"time"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
)

// Done tells a Recorder the result of a call that changes files, which is zero for success. The tracer calls it once,
// when the call has returned. A nil Done means that the Recorder doesn't need the result.
type Done func(syscall.Errno)

// begin notes that a call is about to change nodes, and first hashes any content of theirs that the run has read. The
// Done that it returns runs succeed if the call worked, and otherwise notes what the failure told the run. A nil node
// is a path that could not be followed. The call should then fail, and the run is refused if it doesn't.
func (r *Recorder) begin(succeed func(), nodes ...*node) Done {
	lost := slices.Contains(nodes, nil)
	for _, n := range nodes {
		if n != nil {
			r.prepareChange(n)
		}
	}
	nodes = slices.DeleteFunc(nodes, func(n *node) bool { return n == nil || n.hidden })
	if len(nodes) == 0 && !lost {
		return nil
	}
	for _, n := range nodes {
		r.refresh(n)
		r.hashNow(n)
		n.pending++
		if n.now.Kind == trace.File {
			r.announceChange(n)
		}
	}
	return func(errno syscall.Errno) {
		if errno == 0 && lost {
			r.Refuse("it changed a path that could not be followed")
		} else if errno == 0 {
			succeed()
		}
		for _, n := range nodes {
			if errno == 0 {
				r.refresh(n)
			}
			n.pending--
			if errno != 0 {
				r.failed(n, errno)
			}
		}
	}
}

// prepareChange does what is needed before n changes, even if n is left out. It scans the file if the run has read it,
// and refuses a change to a cache that the program may only read.
func (r *Recorder) prepareChange(n *node) {
	r.scanBeforeChange(n)
	if n.private != nil && n.private.readOnly {
		r.refusePrivate(n)
	}
}

// beginRelink is like begin, for a call that adds or removes a file's names. Such a call also changes the ctime that
// the file's other hard links show, which must not be taken for a change by something else.
func (r *Recorder) beginRelink(succeed func(), nodes ...*node) Done {
	var others []*node
	for _, n := range nodes {
		if n == nil || n.now.Kind != trace.File {
			continue
		}
		for _, other := range r.linked[n.now.ID] {
			if other.now.ID == n.now.ID && !other.own && !slices.Contains(nodes, other) && !slices.Contains(others, other) {
				others = append(others, other)
			}
		}
	}
	for _, other := range others {
		r.refresh(other)
		r.hashNow(other)
		other.pending++
	}
	named := slices.Clone(nodes)
	done := r.begin(func() {
		for _, n := range named {
			if !n.hidden {
				r.changedNamesIn(n.parent)
			}
		}
		succeed()
	}, nodes...)
	if others == nil {
		return done
	}
	return func(errno syscall.Errno) {
		if done != nil {
			done(errno)
		}
		for _, other := range others {
			was := other.now
			r.refresh(other)
			other.pending--
			if !other.own && other.pending == 0 && (other.now.ID != was.ID || other.now.Mtime != was.Mtime) {
				r.refuseChanged(other)
			}
		}
	}
}

// failed notes what the run learned of n from a call that failed to change it. An error that the files' state doesn't
// explain, such as a full disk, refuses the run.
func (r *Recorder) failed(n *node, errno syscall.Errno) {
	isInput := r.observe(n, trace.FacetKind)
	n.parent.toCache = n.parent.toCache && n.toCache
	switch errno {
	case syscall.EACCES, syscall.EPERM, syscall.EROFS:
		if isInput {
			r.observe(n, trace.FacetMode|trace.FacetLinks)
			r.observePermissions(n, trace.MayRead|trace.MayWrite)
		}
		if r.observe(n.parent, trace.FacetKind) {
			r.observePermissions(n.parent, trace.MayWrite)
		}
	case syscall.ENOSPC, syscall.EDQUOT, syscall.EIO, syscall.ENOMEM, syscall.ETXTBSY, syscall.EBUSY, syscall.ECANCELED:
		r.Refuse("it could not change %s: %v", r.view.Show(n.path), errno)
	}
	r.refresh(n)
}

// markOwn notes that the run has made n's present state.
func (r *Recorder) markOwn(n *node) {
	if n.hidden {
		return
	}
	if !n.own && n.before.Kind == trace.Special {
		r.refuseSpecial(n)
	}
	r.changes++
	n.own, n.changed = true, r.changes
}

// announceChange tells the other runs, once, that this run changes the file n.
func (r *Recorder) announceChange(n *node) {
	if !n.announced {
		n.announced = true
		r.announce(n.path)
	}
}

// Create notes a call that makes p and fails if p exists.
func (r *Recorder) Create(p Path) Done {
	if p.Program != nil && p.Program.ObeysInput {
		r.evidence.Doubt(p.Program.Name + " made a file whose name may be random")
	}
	p.NoFollow = true
	n := r.resolve(p)
	if n == nil {
		return r.createAhead(p)
	}
	r.observe(n, trace.FacetKind)
	return r.begin(func() { r.created(n) }, n)
}

// createAhead notes a call that creates p in a directory that doesn't exist yet. The call can still succeed, if another
// thread makes the directory first.
func (r *Recorder) createAhead(p Path) Done {
	return func(errno syscall.Errno) {
		if errno != 0 {
			return
		}
		above, name := path.Split(p.Name)
		p.Name, p.NoFollow = above+".", false
		if dir := r.resolve(p); dir != nil && !dir.hidden && dir.before.Kind == trace.Absent && (dir.own || dir.pending > 0) && name != "" {
			n := dir.children[name]
			if n == nil {
				n = r.add(dir, name, p.Program)
			}
			r.created(n)
			if n.now.Kind == trace.Dir || n.now.Kind == trace.File && n.now.Links == 1 {
				return
			}
		}
		r.Refuse("it changed a path that could not be followed")
	}
}

// changedNamesIn notes that the run added a name to dir or removed one, which makes the permission to write there an
// input. Otherwise a hit that has nothing to write would succeed where the command would fail.
func (r *Recorder) changedNamesIn(dir *node) {
	if r.observe(dir, trace.FacetKind) {
		r.observePermissions(dir, trace.MayWrite)
	}
}

// created notes that a call has created n.
func (r *Recorder) created(n *node) {
	if !n.hidden {
		r.changedNamesIn(n.parent)
	}
	r.markOwn(n)
	r.refresh(n)
	r.made[n.now.ID] = true
}

// Edit notes a call that opens p for writing without emptying it, and may create it. The earlier content is an input.
func (r *Recorder) Edit(p Path) Done {
	n := r.resolve(p)
	if r.read(n) {
		n.keptOld = true
	}
	return r.write(n, func() { n.edited = n.edited || !p.Appends })
}

// Update is like Edit, for a call that may read the file too.
func (r *Recorder) Update(p Path) Done {
	r.noteSource(r.resolve(p), nil)
	return r.Edit(p)
}

// Overwrite notes a call that empties p, or else creates it with the mode that freshMode returns. The earlier content
// is not an input.
func (r *Recorder) Overwrite(p Path, freshMode func() uint32) Done {
	n := r.resolve(p)
	if n == nil {
		return r.createAhead(p)
	}
	return r.write(n, func() {
		if n.own || n.born {
			return
		}
		r.refresh(n)
		n.freshMode = n.now.Bits()
		if n.before.Kind == trace.File && n.before.Bits() != freshMode() {
			n.facets |= trace.FacetKind // Had the file been absent, it would have another mode now.
			n.keptOld = true
		}
		n.facets |= trace.FacetMode
	})
}

// write is like begin, for a call that opens n for writing. A write to /sys, or to /proc outside a process's own files,
// refuses the run.
func (r *Recorder) write(n *node, succeed func()) Done {
	if n != nil && n.hidden && (fsys.IsWithin(n.path, "/sys") || fsys.IsWithin(n.path, "/proc") && !isProcessFile(n.path)) {
		return func(errno syscall.Errno) {
			if errno == 0 {
				r.Refuse("it wrote to %s", r.view.Show(n.path))
			}
		}
	}
	var was fsys.Info
	done := r.begin(func() {
		succeed()
		if r.observe(n, 0) {
			n.facets |= trace.FacetLinks
			n.asked, n.granted = n.asked|trace.MayWrite, n.granted|trace.MayWrite
		}
		if was.Kind == trace.Absent {
			r.created(n)
			return
		}
		n.shared = n.shared || was.Kind == trace.File && was.Links > 1 && !r.made[was.ID]
		r.written[was.ID] = true
		r.markOwn(n)
	}, n)
	if n != nil {
		was = n.now
	}
	return done
}

// Remove notes an unlink or rmdir.
func (r *Recorder) Remove(p Path) Done {
	p.NoFollow = true
	n := r.resolve(p)
	r.refuseIfCompiledCache(n)
	r.observe(n, trace.FacetKind)
	r.list(n, p.Program)
	return r.beginRelink(func() { r.markOwn(n) }, n)
}

// refuseIfCompiledCache refuses a run that tries to remove a cache of compiled modules, such as __pycache__. That cache
// is left out, so a hit would not remove it. The run is refused even if the cache is absent now, because it may exist
// at the next hit.
func (r *Recorder) refuseIfCompiledCache(n *node) {
	if n != nil && n.hidden && tools.CompiledCache(n.path) != nil && !n.parent.hidden && !n.parent.own {
		r.Refuse("it removes %s, which is left out of a trace", r.view.Show(n.path))
	}
}

// Link notes that to is made a hard link to from.
func (r *Recorder) Link(from, to Path) Done {
	to.NoFollow = true
	source, target := r.resolve(from), r.resolve(to)
	r.consume(source)
	r.observe(target, trace.FacetKind)
	return r.beginRelink(func() {
		r.markOwn(target)
		r.linked[source.now.ID] = append(r.linked[source.now.ID], source)
		if source.hidden || target.hidden {
			r.refresh(target)
			r.borrowed[target.now.ID] = true
		}
	}, source, target)
}

// consume notes that n is about to be linked or renamed, which makes its content, its mode and its hard links inputs.
func (r *Recorder) consume(n *node) {
	if r.read(n) {
		r.observe(n, trace.FacetLinks)
		n.shared = n.shared || n.before.Kind == trace.File && n.before.Links > 1
	}
}

// RenameMode is what a rename does if its target exists.
type RenameMode uint8

// The modes.
const (
	Replace RenameMode = iota
	NoReplace
	Exchange
)

// Rename notes a rename. Every path below a directory moves with it.
func (r *Recorder) Rename(from, to Path, mode RenameMode) Done {
	from.NoFollow, to.NoFollow = true, true
	source, target := r.resolve(from), r.resolve(to)
	r.refuseIfCompiledCache(source)
	if source == nil || target == nil || source.now.Kind == trace.Absent || source == target {
		r.observe(source, trace.FacetKind)
		r.observe(target, trace.FacetKind)
		return nil // nothing will change
	}
	source.toCache, target.toCache = false, false
	unseen := mode == Replace && source.now.Kind != trace.Dir && (target.now.Kind == trace.Absent || target.now.Kind == trace.File)
	if !unseen {
		r.observe(target, trace.FacetKind)
		r.list(target, from.Program)
	}
	moves := []func(){r.move(source, from.Program)(target)}
	if mode == Exchange {
		moves = append(moves, r.move(target, from.Program)(source))
	}
	return r.beginRelink(func() {
		for _, moved := range moves {
			moved()
		}
		r.refreshBelow(source)
		r.refreshBelow(target)
	}, source, target)
}

// move notes n, and all that is below it, as inputs of a rename. It returns a function that takes the destination, and
// in turn returns the function to run once the rename has succeeded.
func (r *Recorder) move(n *node, by *Program) func(to *node) func() {
	r.consume(n)
	r.hashNow(n)
	r.prepareChange(n)
	r.list(n, by)
	below := map[string]func(*node) func(){}
	if n.now.Kind == trace.Dir {
		if r.observe(n, trace.FacetKind) {
			n.facets |= trace.FacetMode
		}
		entries, err := os.ReadDir(n.path)
		if err != nil {
			r.Refuse("%v", err)
		}
		for _, e := range entries {
			if !r.Refused() {
				below[e.Name()] = r.move(r.child(n, e.Name(), by), by)
			}
		}
	}
	return func(to *node) func() {
		return func() {
			r.markOwn(n)
			r.markOwn(to)
			to.moved = true
			for name, move := range below {
				child := to.children[name]
				if child == nil {
					child = r.add(to, name, by)
				}
				move(child)()
			}
		}
	}
}

// refreshBelow looks again at what is below a directory that was moved.
func (r *Recorder) refreshBelow(dir *node) {
	r.refresh(dir)
	for _, n := range dir.children {
		if dir.now.Kind != trace.Dir {
			n.forget()
		} else if n.own {
			r.refreshBelow(n)
		}
	}
}

// forget marks n, and all the nodes below it, as absent now.
func (n *node) forget() {
	n.now = fsys.Info{}
	for _, child := range n.children {
		child.forget()
	}
}

const setIDBits = 0o6000

// Attribute is something about a file other than its content and its name.
type Attribute uint8

// The attributes.
const (
	Mode        Attribute = iota
	CurrentTime           // its times, set to the present
	ChosenTime            // its times, set to what the caller says
	Owner
	Extended
)

// Alter notes a call that changes an attribute of p.
func (r *Recorder) Alter(p Path, what Attribute) Done {
	n := r.resolve(p)
	if n == nil || n.hidden {
		return r.begin(nil, n)
	}
	if r.read(n) && n.before.Kind == trace.Dir {
		n.facets |= trace.FacetMode
	}
	r.refresh(n)
	was, hadAttributes := n.now, what == Extended && fsys.HasAttributes(n.path)
	return r.begin(func() {
		r.refresh(n)
		switch {
		case n.now.UID != was.UID || n.now.GID != was.GID:
			r.Refuse("it changed the owner of %s", r.view.Show(n.path))
		case what == Owner && !r.made[was.ID] && !p.Program.useOf(n).Has(tools.Archives): // tar does so to each directory that it fills
			r.Refuse("it set the owner of %s", r.view.Show(n.path))
		case hadAttributes || what == Extended && fsys.HasAttributes(n.path):
			r.Refuse("it changed extended attributes of %s", r.view.Show(n.path))
		case was.Kind == trace.Dir && n.now.Bits()&^was.Bits()&setIDBits != 0:
			r.Refuse("it made %s setuid or setgid", r.view.Show(n.path))
		case what == ChosenTime && !r.during(n.now.Mtime):
			r.dates[n.now.Mtime] = true
		}
		if what == CurrentTime || what == ChosenTime {
			r.written[was.ID] = true
		}
		if was.Kind == trace.Dir { // what is in it is still an input
			r.changes++
			n.changed = r.changes
			return
		}
		r.observe(n, trace.FacetLinks)
		n.shared = n.shared || was.Kind == trace.File && was.Links > 1 && !r.made[was.ID]
		r.markOwn(n)
	}, n)
}

// during reports whether mtime lies within the run, and so is taken to have come from the clock.
func (r *Recorder) during(mtime int64) bool {
	const lag = 10 * time.Millisecond // files' times come from a coarser clock than ours
	t := time.Unix(0, mtime)
	return t.After(r.started.Add(-lag)) && !t.After(time.Now())
}
