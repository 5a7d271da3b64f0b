package call

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/tier"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/store"
)

// A call's key leads to its entry. It leads to several if the call is traced, since each run may have read other files,
// if a result stays in its checkout, or if its executable is a script, which may meet several interpreters.
// Each of those has a key of its own, and the call's key as its base.

// Checkout returns the call's root, in all the ways that a result may spell it. It is empty without --root.
func (k *Keyed) Checkout() string {
	if !k.Place.Shared() {
		return ""
	}
	return strings.Join(k.Place.RootSpellings(), " = ")
}

// ForeignPath returns the path that keeps an entry from the call, because its result names another root or home.
// It returns "" if the entry may answer.
func (k *Keyed) ForeignPath(c entry.Checkout) string {
	s := k.Options
	if c.Root != "" && c.Root != k.Checkout() && !s.IgnoreRootPath {
		return c.Root
	}
	// A result that names a root in the home can't help naming the home.
	home, _, _ := strings.Cut(c.Home, " = ")
	if c.Home == k.View.Describe(places.Home) || s.IgnoreRootPath && (strings.HasPrefix(c.Root, home+"/") || k.Variables.Ignores("HOME")) {
		return ""
	}
	return c.Home
}

// sharedKey is the key of an untraced call's entry, and ownKey is that of one whose result stays in the call's checkout.
func (k *Keyed) sharedKey() digest.Key {
	return (&entry.Entry{Interpreters: k.Interpreters}).OwnKey(k.Key)
}
func (k *Keyed) ownKey() digest.Key { return entry.Checkout{Root: k.Checkout()}.Key(k.sharedKey()) }

// maxCheckouts is how many entries of other checkouts a call looks at.
const maxCheckouts = 4

// LocalKeys returns the keys of the entries in the index that may answer the call, the likeliest first.
func (k *Keyed) LocalKeys(index *store.Store) ([]digest.Key, error) {
	if !k.Options.Trace && !k.Place.Shared() {
		return []digest.Key{k.sharedKey()}, nil
	}
	keys, err := index.Variants(k.Key)
	if k.Options.Trace {
		return keys, err
	}
	own, first := k.ownKey(), []digest.Key{k.sharedKey()}
	if i := slices.Index(keys, own); i >= 0 {
		first, keys = []digest.Key{own, k.sharedKey()}, slices.Delete(keys, i, i+1)
	}
	return append(first, keys[:min(len(keys), maxCheckouts)]...), err
}

// RemoteKeys is LocalKeys for a remote, where each question costs a round trip. It asks for other checkouts' entries
// only if the call may use them, or if they are wanted to explain a miss.
func (k *Keyed) RemoteKeys(explaining bool) tier.Keys {
	switch {
	case k.Options.Trace:
		return tier.Keys{Base: k.Key}
	case !k.Place.Shared():
		return tier.Keys{Known: []digest.Key{k.sharedKey()}}
	}
	keys := tier.Keys{Known: []digest.Key{k.sharedKey(), k.ownKey()}}
	if k.Options.IgnoreRootPath || explaining {
		keys.Base = k.Key
	}
	return keys
}

// Candidate is an entry that the call's key has led to.
type Candidate struct {
	store.Found
	// Set is what a traced entry's run relied on, and Tree is the machine that it is checked against.
	// Both are nil for any other entry.
	Set  *trace.Set
	Tree *trace.Tree
	// Rewritten has the content of the files that were given the caller's own paths. The store has no such blobs.
	Rewritten map[entry.Blob]string
}

// Candidate decodes an entry's trace. It returns store.ErrDamaged if the entry is malformed, or belongs to another call.
func (k *Keyed) Candidate(stored store.Found, tree *trace.Tree) (Candidate, error) {
	set, err := cache.TraceOf(stored.Entry)
	if err == nil && (cmp.Or(stored.Base, stored.Key) != k.Key || (tree == nil) != (set == nil)) {
		err = errors.New("it is another call's")
	}
	if err != nil {
		return Candidate{}, fmt.Errorf("%w: %w", store.ErrDamaged, err)
	}
	return Candidate{Found: stored, Set: set, Tree: tree}, nil
}

// Holds reports whether a run would find what the entry's run found. It needs none of the blobs.
func (c Candidate) Holds() bool { return c.Set == nil || c.Tree.Holds(c.Set) }

// NewEntry begins the call's entry. The entry has the given age limits where the call has none.
func (k *Keyed) NewEntry(limits entry.Freshness) entry.Entry {
	s := k.Options
	return entry.Entry{
		Format: k.format(), Key: k.Key, Family: k.Snapshot.Family, Interpreters: k.Interpreters, Stored: clock.Now(), Freshness: k.Freshness(limits),
		Labels: entry.Labels{Name: k.Name(), Tags: slices.Compact(slices.Sorted(slices.Values(s.Tags))), Profile: s.Profile, Command: k.Args, Dir: k.Dir},
	}
}

// format returns the earliest format in which the call's entry can't be misread. A release takes any later format for a miss.
func (k *Keyed) format() entry.Format {
	switch {
	case k.Options.Trace, k.Interpreters != digest.Digest{}:
		return entry.Format3
	case len(k.Outputs) > 0 || k.Place.Shared() || k.Snapshot.Widened:
		return entry.Format2
	}
	return entry.Format1
}

// HasArgumentsOf reports whether an entry's command is the call's, but for the arguments that the call itself ignores.
// The key alone doesn't show that, if the entry was stored with --ignore-arg.
func (k *Keyed) HasArgumentsOf(e *entry.Entry) bool {
	return k.Snapshot == nil || k.Options.Key != "" || slices.Equal(k.Args, e.Command) || k.Snapshot.HasArguments(e.Command)
}
