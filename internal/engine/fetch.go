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

func (e *Engine) asksRemote(k *keyedCall) bool { return e.remote.Reads() && !k.Options.Overwrite }

// fetch is lookup for the remote.
func (e *Engine) fetch(k *keyedCall, from *tier.Session, deliver delivery, m miss) (h *hit, _ miss, err error) {
	for h == nil && err == nil && len(m.fetched) < maxFetches {
		var offered *remote.Entry
		if offered, m = e.findRemote(k, from, m); offered == nil {
			break
		}
		m.fetched = append(m.fetched, fetched{offered.Key, offered.Stored.UnixNano()})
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
	for offered, refusal := range k.remoteEntries(from, m.isDamage()) {
		if refusal != nil || slices.Contains(m.fetched, fetched{offered.Key, offered.Stored.UnixNano()}) {
			m = m.refusedByRemote(refusal)
			continue
		}
		found, err := k.candidate(store.Found{Entry: offered.Entry, Foreign: true}, tree)
		if err != nil || !found.holds() {
			continue
		}
		why := k.judge(found.Entry)
		if k.takes(why) {
			if err = cmp.Or(cache.CheckShareable(found.Entry), e.destination(k).confine(found)); err == nil {
				return offered, m
			}
			why = &Reason{Kind: ReasonRemote, Text: fmt.Sprintf("entry %s is not used: %v", found.Key.Short(), err)}
		}
		m.reason = cmp.Or(m.reason, &Reason{Kind: why.Kind, Name: why.Name, Text: "on the remote, " + why.Text})
	}
	return nil, m
}

// refusedByRemote makes a refusal the reason, if there is one and the local cache has given none.
func (m miss) refusedByRemote(refusal error) miss {
	if refusal != nil && m.reason == nil {
		m.reason = &Reason{Kind: ReasonRemote, Text: refusal.Error()}
	}
	return m
}
