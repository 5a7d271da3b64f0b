package engine

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/restore"
	"github.com/cachier-cli/cachier/internal/tier"
	"github.com/cachier-cli/cachier/store"
)

// checkout is the call's root, in all the ways that a result may spell it. It is empty without --root.
func (k *keyedCall) checkout() string {
	if !k.place.Shared() {
		return ""
	}
	return strings.Join(k.place.RootSpellings(), " = ")
}

// ownKey is the key of the entry that an untraced call with --root has, if its result stays in its checkout.
func (k *keyedCall) ownKey() digest.Key { return entry.Checkout{Root: k.checkout()}.Key(k.key) }

// maxCheckouts is how many entries of other checkouts a call looks at.
const maxCheckouts = 4

// entryKeys returns the keys of the local entries that may answer a call, the likeliest first.
func (e *Engine) entryKeys(k *keyedCall) ([]digest.Key, error) {
	if !k.Options.Trace && !k.place.Shared() {
		return []digest.Key{k.key}, nil
	}
	keys, err := e.cache.Index.Variants(k.key)
	if k.Options.Trace {
		return keys, err
	}
	own, first := k.ownKey(), []digest.Key{k.key}
	if i := slices.Index(keys, own); i >= 0 {
		first, keys = []digest.Key{own, k.key}, slices.Delete(keys, i, i+1)
	}
	return append(first, keys[:min(len(keys), maxCheckouts)]...), err
}

// remoteKeys is entryKeys for the remote, where each question costs a round trip.
// Other checkouts' entries are asked for only to use them, or to explain a miss.
func (k *keyedCall) remoteKeys() tier.Keys {
	switch {
	case k.Options.Trace:
		return tier.Keys{Base: k.key}
	case !k.place.Shared():
		return tier.Keys{Known: []digest.Key{k.key}}
	}
	keys := tier.Keys{Known: []digest.Key{k.key, k.ownKey()}}
	if k.Options.IgnoreRootPath || k.Options.Verbose || k.explains {
		keys.Base = k.key
	}
	return keys
}

// ofAnotherCheckout says why an entry answers only elsewhere, if it does.
func (k *keyedCall) ofAnotherCheckout(e *entry.Entry) *Reason {
	c := e.Checkout
	if c.Root == "" || c.Root == k.checkout() || k.Options.IgnoreRootPath {
		return nil
	}
	return &Reason{Kind: ReasonCheckout, Name: c.NamedIn, Text: fmt.Sprintf("the entry stays in its checkout, since %q holds the path %s", c.NamedIn, c.Root)}
}

// tieToCheckout gives a result that holds the root's path a key of that root's own. Its blobs must be stored.
func (e *Engine) tieToCheckout(k *keyedCall, result *entry.Entry, outputs *artifacts.Listing) error {
	if !k.place.Shared() {
		return nil
	}
	spellings := k.rootInResults()
	files, err := e.filesOf(k, result)
	if err != nil {
		return err
	}
	seen, err := e.cache.Blobs.Search(spellings, files, result.Streams)
	if err == nil && len(seen) == 0 {
		// No other checkout could meet such a condition, and each would replace the other's entry.
		seen, err = e.cache.Blobs.SearchUntouched(spellings, outputs, k.place.Name)
	}
	if file, found := seen.Any(); found && err == nil {
		result.Checkout = entry.Checkout{Root: k.checkout(), NamedIn: file}
		result.Base, result.Key = k.key, result.Checkout.Key(result.Key)
	}
	return err
}

// filesOf returns a result's files, declared and traced, named as the call names them.
func (e *Engine) filesOf(k *keyedCall, result *entry.Entry) ([]entry.File, error) {
	traced, err := e.tracedTargets(k, result)
	files := artifacts.Files(result.Outputs)
	for _, t := range traced {
		if t.SameAs == "" {
			files = append(files, entry.File{Path: k.place.Name(t.Path), Kind: t.Kind, Blob: t.Blob, Target: t.Target})
		}
	}
	return files, err
}

// tracedTargets returns what an entry's run was seen to change.
func (e *Engine) tracedTargets(k *keyedCall, result *entry.Entry) ([]restore.Target, error) {
	set, err := cache.TraceOf(result)
	if set == nil || err != nil {
		return nil, err
	}
	return e.newTree(k).Targets(set, false)
}

// noteCheckout says that a new entry stays here, or else removes the one that would be found before it.
func (e *Engine) noteCheckout(k *keyedCall, stored *entry.Entry) {
	if stored.Checkout.Root != "" {
		e.report.Notef("the entry stays in this checkout, since %q holds its path", stored.Checkout.NamedIn)
	} else if k.place.Shared() {
		own := entry.Checkout{Root: k.checkout()}.Key(stored.Key)
		if _, err := e.cache.Index.Lookup(own); !errors.Is(err, store.ErrNotFound) {
			_, _ = e.cache.Index.Drop([]digest.Key{own}, k.event(store.Removed, "a result for every checkout replaced it")) // if it stays, it is still right
		}
	}
}
