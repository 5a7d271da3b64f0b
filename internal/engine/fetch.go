package engine

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/remote"
	"github.com/cachier-cli/cachier/internal/tier"
	"github.com/cachier-cli/cachier/store"
)

// maxFetches ends a call's dealings with a remote that keeps offering entries that don't serve.
const maxFetches = 8

// fetched tells one of the remote's entries from all that it has held.
type fetched struct {
	key    digest.Key
	stored int64
}

// remoteMiss is what a call has learnt from the remote's entries that didn't answer it.
type remoteMiss struct {
	// fetched has those that were tried.
	fetched []fetched
	// nearest is the latest traced one whose observations don't hold.
	nearest candidate
	// hidden says that the remote has forbidden what was taken for absent.
	hidden error
}

func (e *Engine) asksRemote(k *keyedCall) bool { return e.remote.Reads() && !k.Options.Overwrite }

// fetch is lookup for the remote.
func (e *Engine) fetch(k *keyedCall, from *tier.Session, deliver delivery, m miss) (h *hit, _ miss, err error) {
	for h == nil && err == nil && len(m.remote.fetched) < maxFetches {
		var offered *remote.Entry
		if offered, m = e.findRemote(k, from, m); offered == nil {
			break
		}
		m.remote.fetched = append(m.remote.fetched, fetched{offered.Key, offered.Stored.UnixNano()})
		stored, refusal := from.Fetch(offered, m.isDamage())
		if stored.Entry == nil {
			return nil, m.refusedByRemote(refusal), nil
		}
		// The files may have changed during the download.
		if found, damage := k.candidate(stored, e.newTree(k)); damage == nil && found.holds() {
			h, m, err = e.try(k, deliver, found, k.judge(found.Entry), m)
		}
	}
	return h, m, err
}

// findRemote returns the remote's entry for the call, if it has one that is worth fetching.
func (e *Engine) findRemote(k *keyedCall, from *tier.Session, m miss) (*remote.Entry, miss) {
	tree := e.newTree(k)
	var found candidate
	matches := func(offered *remote.Entry) bool {
		var err error
		if found, err = k.candidate(store.Found{Entry: offered.Entry, Foreign: true}, tree); err != nil {
			return false
		}
		if found.holds() {
			return true
		}
		m.remote.nearest = cmp.Or(m.remote.nearest, found)
		return false
	}
	for offered, refusal := range from.Candidates(k.remoteKeys(), m.isDamage(), matches) {
		if refusal != nil || slices.Contains(m.remote.fetched, fetched{offered.Key, offered.Stored.UnixNano()}) {
			m = m.refusedByRemote(refusal)
			continue
		}
		why := k.judge(found.Entry)
		if k.takes(why) {
			err := cmp.Or(cache.CheckShareable(found.Entry), e.destination(k).confine(found))
			if err == nil {
				return offered, m
			}
			why = &Reason{Kind: ReasonRemote, Text: fmt.Sprintf("entry %s is not used: %v", found.Key.Short(), err)}
		}
		m.reason = cmp.Or(m.reason, &Reason{Kind: why.Kind, Name: why.Name, Text: "on the remote, " + why.Text})
	}
	m.remote.hidden = from.Hidden()
	return nil, m
}

// explainByRemote says how a call differs from the remote's latest entry of its command.
func (e *Engine) explainByRemote(k *keyedCall, m miss) (reasons []Reason) {
	if !e.asksRemote(k) {
		return nil
	}
	var other digest.Key
	if reasons = m.remote.nearest.differences(); len(reasons) > 0 {
		other = m.remote.nearest.Key
	} else {
		session := e.remote.Begin()
		defer session.End()
		if latest := session.Latest(k.snapshot.Family); latest != nil {
			differences, _ := k.snapshot.Diff(latest.Sealed.Parts)
			other, reasons = latest.Key, k.describe(differences, latest.Entry)
		}
	}
	for i := range reasons {
		reasons[i].Text += ", compared with the remote's entry " + other.Short()
	}
	if len(reasons) == 0 && m.remote.hidden != nil {
		return []Reason{{Kind: ReasonRemote, Text: m.remote.hidden.Error()}}
	}
	return reasons
}

// refusedByRemote makes a refusal the reason, if there is one and the local cache has given none.
func (m miss) refusedByRemote(refusal error) miss {
	if refusal != nil && m.reason == nil {
		m.reason = &Reason{Kind: ReasonRemote, Text: refusal.Error()}
	}
	return m
}
