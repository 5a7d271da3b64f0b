package cache

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/keying"
	"github.com/cachier-cli/cachier/store"
)

// The reasons to pass over an entry from outside that is sound.
var (
	ErrSuperseded = errors.New("this cache has one as fresh")
	ErrTooLarge   = errors.New("it is larger than this cache's limit")
)

// UntrustedError says that no trusted key has signed an entry.
type UntrustedError struct{ error }

// Offer is an entry that this cache didn't write: it comes from a remote or an export, and nobody need trust it.
type Offer struct {
	Sealed entry.Sealed
	// Mend says that the cache's own copy is damaged, so an entry that is just as fresh may replace it.
	Mend bool
	// ForCall says that a call is about to replay the entry, which is pointless if it writes where no such entry may.
	ForCall bool
	// Load puts the entry's blobs in the transaction. It is nil if they are there already.
	Load func(*Tx, *entry.Entry) error
}

// Accept decides what may come into the cache, and is the only way in for an offer. It screens the entry, loads its
// blobs, and checks that they are all there and that its streams are well formed. The item that it returns may be committed.
func (c *Cache) Accept(tx *Tx, o Offer) (store.Item, error) {
	item, err := c.Screen(o)
	if err == nil && o.Load != nil {
		err = o.Load(tx, item.Entry)
	}
	if err != nil {
		return item, err
	}
	for _, b := range item.Blobs() {
		if !tx.Holds(b) || !c.Blobs.Has(b) {
			return item, fmt.Errorf("it names blob %s, which did not come with it: %w", b.Digest, artifacts.ErrMissing)
		}
	}
	return item, c.Blobs.CheckStreams(item.Streams)
}

// Screen is the part of Accept that needs no blob, for deciding whether an entry is worth loading. It checks the entry's
// form, signature and size, and that the cache has no fresher one.
func (c *Cache) Screen(o Offer) (store.Item, error) {
	sealed := o.Sealed
	e, err := entry.Open(sealed)
	if err != nil {
		return store.Item{}, err
	}
	item := store.Item{Found: store.Found{Entry: e, Foreign: true}, Sealed: sealed}
	trust, err := c.Trust()
	if err != nil {
		return item, err
	}
	if err := trust.Check(sealed); err != nil {
		return item, UntrustedError{err}
	}
	if _, err := keying.ReadParts(sealed.Parts); err != nil {
		return item, err
	}
	if _, err := TraceOf(e); err != nil {
		return item, err
	}
	if have, err := c.Index.Lookup(e.Key); err == nil && (have.Fresh().After(e.Fresh()) || have.Fresh().Equal(e.Fresh()) && !o.Mend) {
		return item, ErrSuperseded
	}
	// The streams' own sizes are only the record's word; their blob is what would be loaded.
	s, loaded := c.Settings, e.Size()+max(0, e.Streams.Blob.Size-e.Streams.Stdout-e.Streams.Stderr)
	if limit := min(s.EntrySizeLimit, s.MaxSize); loaded > int64(s.MaxSize) || e.Size() > int64(limit) {
		return item, fmt.Errorf("%w of %s", ErrTooLarge, limit)
	}
	if !o.ForCall {
		return item, nil
	}
	return item, CheckShareable(e)
}

// TraceOf returns a traced entry's observations and outputs, and nil for any other entry.
func TraceOf(e *entry.Entry) (*trace.Set, error) {
	if e.Base.IsZero() || len(e.Trace) == 0 && e.Checkout.Root != "" && e.Checkout.Key(e.Base) == e.Key {
		return nil, nil
	}
	set, err := trace.Decode(e.Trace)
	if err == nil && (e.Checkout.Key(set.Key(e.Base)) != e.Key || !slices.Equal(set.Blobs(), e.TraceBlobs)) {
		err = errors.New("its observations don't match its key or its files")
	}
	return set, err
}

// UnshareableError says that an entry has an output that only the cache that stored it may restore.
type UnshareableError struct{ Output string }

func (e UnshareableError) Error() string {
	return fmt.Sprintf("its output %q is not confined to the working directory or --root", e.Output)
}

// CheckShareable refuses a traced entry that only the cache that stored it may replay.
func CheckShareable(e *entry.Entry) error {
	set, err := TraceOf(e)
	for i := 0; err == nil && set != nil && i < len(set.Outputs); i++ {
		if out := &set.Outputs[i]; !out.Confined() {
			err = UnshareableError{out.Path}
		}
	}
	return err
}
