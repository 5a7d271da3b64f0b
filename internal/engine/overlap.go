package engine

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/restore"
	"github.com/cachier-cli/cachier/internal/wire"
	"github.com/cachier-cli/cachier/lock"
	"github.com/cachier-cli/cachier/store"
)

// writer is what a run or a hit tells the runs under way, since nobody can tell
// afterwards who wrote what. Its paths have no links in them.
type writer struct {
	id     uint64
	began  time.Time
	key    digest.Key
	pid    int
	within []digest.Key
	dir    string
	traced bool

	declared pattern.Set
	// paths are the files that it changed. A run knows them only at its end.
	paths []string
	ended bool
}

func (k *keyedCall) writer() writer {
	return writer{id: rand.Uint64(), began: clock.Now(), key: k.key, pid: k.Caller.PID, within: k.enclosingKeys(), dir: k.Dir}
}

func (w *writer) encode() []byte {
	var out wire.Writer
	out.Uint(w.id)
	out.Int(w.began.UnixNano())
	out.Digest(w.key)
	out.Int(int64(w.pid))
	out.Count(len(w.within))
	for _, key := range w.within {
		out.Digest(key)
	}
	out.Text(w.dir)
	out.Bool(w.traced)
	w.declared.Encode(&out)
	out.Texts(w.paths)
	out.Bool(w.ended)
	return out.Buf
}

func decodeWriter(p []byte) (writer, error) {
	r := wire.NewReader(p)
	w := writer{id: r.Uint(), began: time.Unix(0, r.Int()), key: r.Digest(), pid: int(r.Int())}
	for range r.Count(len(p), digest.Size) {
		w.within = append(w.within, r.Digest())
	}
	w.dir, w.traced, w.declared, w.paths, w.ended = r.Text(), r.Bool(), pattern.DecodeSet(r, len(p)), r.Texts(len(p)), r.Bool()
	return w, r.Err()
}

// isNested reports whether one is a part of the other's command, whose result then rightly holds its files.
func (w *writer) isNested(other *writer) bool {
	return slices.Contains(w.within, other.key) || slices.Contains(other.within, w.key) ||
		w.pid != other.pid && proc.IsAncestor(other.pid, w.pid)
}

// isTwin reports whether two traced runs are likely to write the same files, before either knows which.
func (w *writer) isTwin(other *writer) bool {
	return w.traced && other.traced && w.key == other.key && w.dir == other.dir
}

// concerns reports whether a run under way needs to hear what w has to say.
func (w *writer) concerns(other *writer) bool {
	return w.isTwin(other) || other.traced && len(w.declared)+len(w.paths) > 0 ||
		slices.ContainsFunc(w.paths, other.declared.Covers) ||
		slices.ContainsFunc(w.declared, func(p pattern.Pattern) bool { return len(other.declared.Near(p.Base)) > 0 })
}

// tell sends w to the runs under way that it concerns, and returns those that concern it.
func (w *writer) tell(peers []lock.Peer) (heard []writer) {
	message := sync.OnceValue(w.encode)
	for _, peer := range peers {
		other, err := decodeWriter(peer.Card)
		tells, hears := w.concerns(&other), other.concerns(w)
		if err != nil || !tells && !hears || w.isNested(&other) {
			continue
		}
		if heard = append(heard, other); tells {
			peer.Send(message())
		}
	}
	return heard
}

// clash returns an output of w, which has ended, that other may have written too.
func (w *writer) clash(other *writer, isOurs map[string]bool) (path string, found bool) {
	if i := slices.IndexFunc(other.paths, func(p string) bool { return isOurs[p] || w.declared.Covers(p) }); i >= 0 {
		return other.paths[i], true
	}
	// What the other removed is in no list.
	for _, p := range other.declared {
		if w.declared.Covers(p.Base) {
			return p.Base, true
		}
	}
	if len(other.declared) > 0 {
		for _, path := range slices.Sorted(maps.Keys(isOurs)) {
			if other.declared.Covers(path) {
				return path, true
			}
		}
	}
	return "", false
}

// overlaps returns the others that may have written one of w's outputs, and one such output.
// listed has the files of its declared outputs.
func (w *writer) overlaps(others []writer, listed []string) (with []writer, path string) {
	isOurs, ended := map[string]bool{}, map[uint64]bool{}
	for _, path := range slices.Concat(w.paths, listed) {
		isOurs[path] = true
	}
	for _, other := range others {
		ended[other.id] = ended[other.id] || other.ended
	}
	for _, other := range others {
		if at, found := w.clash(&other, isOurs); found {
			with, path = append(with, other), at
		} else if w.isTwin(&other) && !ended[other.id] && len(w.paths) > 0 {
			with, path = append(with, other), w.paths[0]
		}
	}
	return with, path
}

// watch is a run's lookout for other writers.
type watch struct {
	writer
	mailbox *lock.Mailbox
	earlier []writer
	fault   error
}

// watch begins one, before the run looks at its outputs. A call that can have none needs none.
func (e *Engine) watch(k *keyedCall) *watch {
	if len(k.outputs) == 0 && !k.Options.Trace {
		return nil
	}
	w := &watch{writer: k.writer()}
	w.traced, w.declared = k.Options.Trace, k.outputs.Followed()
	w.mailbox, w.fault = e.cache.Locks.OpenMailbox(k.key, w.encode())
	w.earlier = w.tell(e.cache.Locks.Peers(w.mailbox))
	return w
}

func (w *watch) end() {
	if w != nil {
		w.mailbox.Close()
	}
}

// checkAlone returns nil if nobody else can have written result's files. They must have been read already.
func (e *Engine) checkAlone(k *keyedCall, w *watch, result *entry.Entry) error {
	if w == nil {
		return nil
	} else if w.fault != nil {
		return fmt.Errorf("can't lock the cache: %w", w.fault)
	}
	me, traced := w.writer, sync.OnceValues(func() ([]restore.Target, error) { return e.tracedTargets(k, result) })
	end := func() error {
		targets, err := traced()
		me.paths, me.ended = nil, true
		for _, t := range targets {
			if t.Kind != entry.Directory {
				me.paths = append(me.paths, t.Path)
			}
		}
		return err
	}
	if me.traced {
		if peers := e.cache.Locks.Peers(w.mailbox); len(peers) > 0 && end() == nil {
			me.tell(peers)
		}
	}
	messages, err := w.mailbox.Read()
	others := slices.Clone(w.earlier)
	for _, message := range messages {
		other, bad := decodeWriter(message)
		others, err = append(others, other), cmp.Or(err, bad)
	}
	if err != nil || len(others) == 0 {
		return err
	}
	if err := end(); err != nil {
		return err
	}
	with, path := me.overlaps(others, k.listed(result))
	if with == nil {
		return nil
	}
	if me.traced {
		e.retract(k, with)
	}
	return skipReason(fmt.Sprintf("another run or hit may have been writing the same outputs, such as %q", k.place.Name(path)))
}

// listed returns the files of an entry's declared outputs.
func (k *keyedCall) listed(result *entry.Entry) (paths []string) {
	for i, output := range result.Outputs {
		base := fsys.Real(k.outputs[i].Base)
		for _, f := range output.Files {
			if f.Kind != entry.Directory {
				paths = append(paths, fsys.Join(base, f.Path))
			}
		}
	}
	return paths
}

// retract removes what others stored before a traced run could tell them of its files.
// It goes by when they began: an entry whose reader was slow is dated before its run's end.
func (e *Engine) retract(k *keyedCall, others []writer) {
	for _, other := range others {
		keys, _ := e.cache.Index.Variants(other.key)
		_, err := e.cache.Index.DropIf(append(keys, other.key), k.event(store.Removed, "another run was writing the same outputs"),
			func(row *store.Summary) bool { return !row.Stored.Before(other.began) })
		if err != nil {
			e.report.Fault(err)
		}
	}
}

// tellOfHit tells the runs under way which files a hit changes.
func (k *keyedCall) tellOfHit(locks lock.Dir, changed iter.Seq[*restore.Target]) {
	peers := locks.Peers(nil)
	if len(peers) == 0 {
		return
	}
	me := k.writer()
	var anchor, resolved string
	for t := range changed {
		if t.Anchor != anchor && !t.Traced {
			anchor, resolved = t.Anchor, fsys.Real(t.Anchor)
		}
		path := t.Path
		if rel, below := fsys.Within(path, anchor); below && !t.Traced {
			path = fsys.Join(resolved, rel)
		}
		me.paths = append(me.paths, path)
	}
	me.tell(peers)
}
