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

// These errors mean that an offered entry is sound, but is not wanted.
var (
	ErrSuperseded = errors.New("this cache already has an entry for its key that is at least as fresh")
	ErrTooLarge   = errors.New("it is larger than this cache's limit")
)

// UntrustedError says that no trusted key has signed an entry.
type UntrustedError struct{ error }

// Offer is an entry that this cache didn't write. It comes from a remote or an export, and is not trusted.
type Offer struct {
	Sealed entry.Sealed
	// Mend says that the cache's own copy is damaged, so an entry that is just as fresh may replace it.
	Mend bool
	// ForCall says that a call wants to replay the entry. The entry is then refused if CheckShareable refuses it,
	// because the replay would fail.
	ForCall bool
	// Load puts the entry's blobs in the transaction. It is nil if they are there already.
	Load func(*Tx, *entry.Entry) error
}

// Accept decides what may come into the cache, and is the only way in for an offer. It screens the entry, loads its
// blobs into tx, and checks that they are all there and that its streams are well formed. If it returns no error, the
// item may be committed. The errors are those of Screen and of o.Load, artifacts.ErrMissing for a blob that did not
// come, and artifacts.ErrMalformed.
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

// Screen makes the checks of Accept that need no blob, so it tells whether an entry is worth loading. It returns an
// UntrustedError, ErrSuperseded, ErrTooLarge or an UnshareableError if the entry is sound but may not come in. Any
// other error means that the entry is malformed or too new, or that the trusted keys can't be loaded.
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
	// The record may understate the streams' sizes, so the size of their blob counts if it is larger.
	s, loaded := c.Settings, e.Size()+max(0, e.Streams.Blob.Size-e.Streams.Stdout-e.Streams.Stderr)
	if limit := min(s.EntrySizeLimit, s.MaxSize); loaded > int64(s.MaxSize) || e.Size() > int64(limit) {
		return item, fmt.Errorf("%w of %s", ErrTooLarge, limit)
	}
	if !o.ForCall {
		return item, nil
	}
	return item, CheckShareable(e)
}

// TraceOf returns the decoded trace of a traced entry, and nil for any other entry. An error means that the trace is
// malformed, or doesn't match the entry's key or blobs.
func TraceOf(e *entry.Entry) (*trace.Set, error) {
	if e.Base.IsZero() || len(e.Trace) == 0 && e.Key != e.Base && e.OwnKey(e.Base) == e.Key {
		return nil, nil
	}
	set, err := trace.Decode(e.Trace)
	if err == nil && (e.OwnKey(set.Key(e.Base)) != e.Key || !e.IsRecord() && !slices.Equal(set.Blobs(), e.TraceBlobs)) {
		err = errors.New("the entry's trace doesn't match its key or its stored files")
	}
	return set, err
}

// UnshareableError says that an entry has an output that only the cache that stored it may restore.
type UnshareableError struct{ Output string }

func (e UnshareableError) Error() string {
	return fmt.Sprintf("its output %q is not confined to the working directory or --root", e.Output)
}

// CheckShareable returns an UnshareableError if e is a traced entry with an output outside its root. Only the cache
// that stored such an entry may replay it. Any other error is TraceOf's.
func CheckShareable(e *entry.Entry) error {
	set, err := TraceOf(e)
	for i := 0; err == nil && set != nil && i < len(set.Outputs); i++ {
		if out := &set.Outputs[i]; !out.Confined() {
			err = UnshareableError{out.Path}
		}
	}
	return err
}
