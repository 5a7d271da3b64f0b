package engine

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/explain"
	"github.com/cachier-cli/cachier/internal/outputs"
	"github.com/cachier-cli/cachier/internal/remote"
	"github.com/cachier-cli/cachier/internal/tier"
	"github.com/cachier-cli/cachier/store"
)

// maxFetches ends a call's dealings with a remote that keeps offering entries that turn out not to answer it.
const maxFetches = 8

// fetched identifies one of the remote's entries. A key is not enough, since the entry may be replaced.
type fetched struct {
	key    digest.Key
	stored int64
}

func fetchedOf(e *entry.Entry) fetched { return fetched{e.Key, e.Stored.UnixNano()} }

func (l *lookup) asksRemote() bool { return l.remote.Reads() && !l.call.Options.Overwrite }

// isMending reports whether the local entry is damaged, so that the remote's copy may replace it.
func (l *lookup) isMending() bool {
	return l.miss.Reason != nil && l.miss.Reason.Kind == explain.Damage
}

// fetch is local for the remote: it downloads an entry that answers the call, and delivers it. A dry run downloads nothing.
func (l *lookup) fetch(from *tier.Session) (h *hit, err error) {
	k := l.call
	for h == nil && err == nil && len(l.fetched) < maxFetches {
		offered := l.findRemote(from)
		if offered == nil {
			break
		}
		if l.dryRun {
			l.report.Notef("the entry is on the remote")
			return &hit{Candidate: call.Candidate{Found: store.Found{Entry: offered.Entry, Foreign: true}}, stale: explain.Unfit(k, offered.Entry)}, nil
		}
		l.fetched = append(l.fetched, fetchedOf(offered.Entry))
		stored, refusal := from.Fetch(offered, l.isMending())
		if stored.Entry == nil {
			l.noteRefusal(refusal)
			break
		}
		// The files may have changed during the download.
		if found, damage := k.Candidate(stored, k.NewTree(l.cache.Hasher())); damage == nil && found.Holds() {
			h, err = l.deliver(found, explain.Unfit(k, found.Entry))
		}
	}
	return h, err
}

// findRemote returns the remote's entry for the call, if it has one that is worth downloading.
func (l *lookup) findRemote(from *tier.Session) *remote.Entry {
	k, tree := l.call, l.call.NewTree(l.cache.Hasher())
	var found call.Candidate
	holds := func(offered *remote.Entry) bool {
		var err error
		if found, err = k.Candidate(store.Found{Entry: offered.Entry, Foreign: true}, tree); err != nil {
			return false
		}
		if found.Holds() {
			l.noteProof(found)
			return true
		}
		if l.miss.RemoteNearest.Entry == nil {
			l.miss.RemoteNearest = found
		}
		return false
	}
	for offered, refusal := range from.Candidates(k.RemoteKeys(l.dryRun || k.Options.Verbose), l.isMending(), holds) {
		if refusal != nil || slices.Contains(l.fetched, fetchedOf(offered.Entry)) {
			l.noteRefusal(refusal)
			continue
		}
		why := explain.Unfit(k, found.Entry)
		if l.accepts(why) {
			err := outputs.CheckWithoutBlobs(k, l.cache, found)
			if err == nil {
				return offered
			}
			why = &explain.Reason{Kind: explain.Remote, Text: fmt.Sprintf("entry %s is not used: %v", found.Key.Short(), err)}
		}
		l.miss.Reason = cmp.Or(l.miss.Reason, &explain.Reason{Kind: why.Kind, Name: why.Name, Text: "on the remote, " + why.Text})
	}
	l.miss.Hidden = from.Hidden()
	return nil
}

// noteRefusal makes the refusal of a remote's entry the reason for the miss, unless the local cache has given one.
func (l *lookup) noteRefusal(refusal error) {
	if refusal != nil && l.miss.Reason == nil {
		l.miss.Reason = &explain.Reason{Kind: explain.Remote, Text: refusal.Error()}
	}
}
