package cache

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/remote/signing"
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

// Accept is the one way in for an entry that this cache didn't write. It screens
// the entry, has load bring its blobs, and checks its streams. What it returns may be committed.
func (c *Cache) Accept(sealed entry.Sealed, mend bool, load func(*entry.Entry) error) (store.Item, error) {
	item, err := c.Screen(sealed, mend)
	if err == nil {
		err = load(item.Entry)
	}
	if err == nil {
		err = c.Blobs.CheckStreams(item.Streams)
	}
	return item, err
}

// Screen is the part of Accept that needs no blob. An entry never replaces a
// fresher one, and replaces one as fresh only to mend it.
func (c *Cache) Screen(sealed entry.Sealed, mend bool) (store.Item, error) {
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
	if have, err := c.Index.Lookup(e.Key); err == nil && (have.Fresh().After(e.Fresh()) || have.Fresh().Equal(e.Fresh()) && !mend) {
		return item, ErrSuperseded
	}
	// The streams' own sizes are only the record's word; their blob is what would be loaded.
	s, loaded := c.Settings, e.Size()+max(0, e.Streams.Blob.Size-e.Streams.Stdout-e.Streams.Stderr)
	if limit := min(s.EntrySizeLimit, s.MaxSize); loaded > int64(s.MaxSize) || e.Size() > int64(limit) {
		return item, fmt.Errorf("%w of %s", ErrTooLarge, limit)
	}
	return item, nil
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

// CheckShareable refuses a traced entry that only the cache that stored it may replay.
func CheckShareable(e *entry.Entry) error {
	set, err := TraceOf(e)
	for i := 0; err == nil && set != nil && i < len(set.Outputs); i++ {
		if out := &set.Outputs[i]; !out.Confined() {
			err = fmt.Errorf("its output %q is not confined to the working directory or --root", out.Path)
		}
	}
	return err
}

// Sign signs an entry on its way out. A key vouches for what this machine made, not for what it was sent.
func (c *Cache) Sign(item store.Item) (store.Item, error) {
	signer, err := c.Signer()
	if err == nil && !item.Foreign {
		item.Sealed = signer.Sign(item.Sealed)
	}
	return item, err
}

func (c *Cache) loadTrust() (signing.Trust, error) {
	if c.Settings.EmptyTrust {
		c.Report.Warn(hint.Errorf("give it a file of public keys, or unset it", "CACHIER_TRUST_KEY is empty, so no signature is checked"))
	}
	trust, err := signing.LoadTrust(c.Settings.TrustKeys)
	if err != nil {
		err = fmt.Errorf("trust-key: %w", err)
	}
	return trust, err
}

func (c *Cache) loadSigner() (signing.Signer, error) {
	signer, err := signing.LoadSigner(c.Settings.SignKey)
	if err != nil {
		err = fmt.Errorf("sign-key: %w", err)
	}
	return signer, err
}
