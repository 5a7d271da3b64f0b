// Package overlap finds out whether anyone else wrote a run's outputs while it ran. Nobody can tell afterwards who
// wrote what, so such a run is not stored.
//
// Each run that may write files has a Guard, which opens a mailbox among the cache's locks. The mailbox shows a card that
// says what the run declares, and where its tracer lists the files that it has changed so far. A run that ends, and a hit,
// send their files to the mailboxes that are still open. So once a run has read its outputs, the cards and its own mail
// tell of every other call of this cache that has written so far. A later writer can't change what was read, and an entry never has to be withdrawn.
package overlap

import (
	"cmp"
	"fmt"
	"iter"
	"os"
	"slices"
	"sync"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/restore"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/changelog"
	"github.com/cachier-cli/cachier/lock"
)

// Guard is a run's lookout for other writers. A nil Guard belongs to a call that can have no outputs.
type Guard struct {
	call    *call.Keyed
	locks   lock.Dir
	me      writer
	mailbox *lock.Mailbox
	// earlier has the runs that were under way when this run began.
	earlier []writer
	fault   error
	end     sync.Once
}

// Begin must come before the run looks at its outputs. End must follow.
func Begin(k *call.Keyed, c *cache.Cache) *Guard {
	if len(k.Outputs) == 0 && !k.Options.Trace {
		return nil
	}
	g := &Guard{call: k, locks: c.Locks, me: writerOf(k)}
	g.me.declared = k.Outputs.Followed()
	if k.Options.Trace {
		var log *os.File
		if log, g.fault = c.Blobs.TempFile(); g.fault == nil {
			g.me.changeLog, g.fault = log.Name(), log.Close()
		}
	}
	if g.fault == nil {
		g.mailbox, g.fault = c.Locks.OpenMailbox(k.Key, g.me.encode())
	}
	g.earlier = g.me.announce(c.Locks.Peers(g.mailbox))
	return g
}

// ChangeLog returns the file in which the run's tracer must list what it changes.
func (g *Guard) ChangeLog() string { return g.me.changeLog }

// Check returns nil if nobody else can have written the result's files, which must have been read already.
// If somebody can, it returns a call.SkipError.
func (g *Guard) Check(result call.Candidate) error {
	if g == nil {
		return nil
	} else if g.fault != nil {
		return fmt.Errorf("can't lock the cache: %w", g.fault)
	}
	others, err := g.others()
	if err != nil || len(others) == 0 {
		return err
	}
	if path, found := g.me.firstClash(others, g.filesOf(result)); found {
		return call.SkipError(fmt.Sprintf("another run or hit may have been writing the same outputs, such as %q", g.call.Place.Name(path)))
	}
	return nil
}

// others returns every writer that this run has overlapped so far. It reads the lists of those that are still
// running before its own mail, because a run that ends sends its list before it removes it.
func (g *Guard) others() ([]writer, error) {
	others := slices.Clone(g.earlier)
	for _, peer := range g.locks.Peers(g.mailbox) {
		if other, err := decodeWriter(peer.Card); err == nil && other.changeLog != "" && !g.me.isNested(&other) {
			other.paths = changelog.Read(other.changeLog)
			others = append(others, other)
		}
	}
	messages, err := g.mailbox.Read()
	for _, message := range messages {
		other, bad := decodeWriter(message)
		others, err = append(others, other), cmp.Or(err, bad)
	}
	return others, err
}

// filesOf returns the absolute paths of a result's files, declared and traced.
func (g *Guard) filesOf(result call.Candidate) (paths []string) {
	for i, output := range result.Outputs {
		base := fsys.Real(g.call.Outputs[i].Base)
		for _, f := range output.Files {
			if f.Kind != entry.Directory {
				paths = append(paths, fsys.Join(base, f.Path))
			}
		}
	}
	for i := 0; result.Set != nil && i < len(result.Set.Outputs); i++ {
		if out := &result.Set.Outputs[i]; out.Kind != trace.Dir {
			paths = append(paths, result.Tree.Abs(out.Path))
		}
	}
	return paths
}

// End tells the runs that are still under way which files this run changed. It may be called more than once.
func (g *Guard) End() {
	if g == nil {
		return
	}
	g.end.Do(func() {
		if log := g.me.changeLog; log != "" {
			if peers := g.locks.Peers(g.mailbox); len(peers) > 0 {
				ended := g.me
				ended.paths = changelog.Read(log)
				ended.announce(peers)
			}
			_ = os.Remove(log)
		}
		g.mailbox.Close()
	})
}

// AnnounceHit tells the runs under way which files a hit changes.
func AnnounceHit(k *call.Keyed, locks lock.Dir, changed iter.Seq[*restore.Target]) {
	peers := locks.Peers(nil)
	if len(peers) == 0 {
		return
	}
	me := writerOf(k)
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
	me.announce(peers)
}
