package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/parallel"
	"github.com/cachier-cli/cachier/internal/remote"
	"github.com/cachier-cli/cachier/keying"
	"github.com/cachier-cli/cachier/store"
)

// An attempt is a remote's entry that a call has tried, and won't try again in the same way.
type attempt struct {
	key    digest.Key
	stored int64
	// mending is set if the local copy was damaged, so no local blob was taken for granted.
	mending bool
}

// maxAttempts ends a call's dealings with a remote that keeps offering entries that don't serve.
const maxAttempts = 8

func (c *call) attemptAt(offer *remote.Entry) attempt {
	return attempt{offer.Key, offer.Stored.UnixNano(), c.miss != nil && c.miss.Kind == ReasonDamage}
}

// fetch reports whether it brought an entry from the remote that may answer the call.
func (c *call) fetch() bool {
	offer := c.offer()
	if offer == nil {
		return false
	}
	try := c.attemptAt(offer)
	c.tier.attempts = append(c.tier.attempts, try)
	progress, end := c.transferring("downloading")
	err := c.admit(offer, try.mending, progress)
	end()
	if err != nil {
		c.refuse(offer.Key, err)
		return false
	}
	c.notef("fetched %s from the remote", offer.Key.Short())
	c.miss, c.refused = nil, time.Time{}
	return true
}

// offer returns the remote's entry for the call, if it has one that is worth fetching.
func (c *call) offer() *remote.Entry {
	if !c.readsRemote() || c.settings.Overwrite || len(c.tier.attempts) >= maxAttempts || c.reach() == nil {
		return nil
	}
	keys := []digest.Key{c.key}
	if c.settings.Trace {
		var err error
		if keys, err = c.tier.conn.Variants(context.Background(), c.key); err != nil {
			c.remoteFault(err)
		}
	}
	for _, key := range keys {
		if c.reach() == nil {
			break
		}
		offer, err := c.tier.conn.Entry(context.Background(), key)
		if errors.Is(err, remote.ErrAbsent) {
			continue
		}
		if err == nil {
			err = c.tier.trust.Check(offer.Sealed)
		}
		if err != nil {
			c.refuse(key, err)
		} else if c.suits(offer) {
			return offer
		}
	}
	return nil
}

// suits reports whether an entry would answer the call, and isn't the one that is here.
func (c *call) suits(offer *remote.Entry) bool {
	found, try := store.Found{Entry: offer.Entry, Foreign: true}, c.attemptAt(offer)
	if slices.Contains(c.tier.attempts, try) {
		return false
	}
	if have, err := c.stored(offer.Key); err == nil && have.Fresh().Equal(offer.Fresh()) && !try.mending {
		return false
	}
	if !c.holds(offer.Entry) {
		return false
	}
	why, stale := c.judge(found)
	if why == nil || stale && c.settings.NextTime && c.job.kind == "" {
		err := cmp.Or(checkShareable(offer.Entry), c.destination().confine(c.candidate(found)))
		if err == nil {
			return true
		}
		why = &Reason{Kind: ReasonRemote, Text: fmt.Sprintf("entry %s is not used: %v", offer.Key.Short(), err)}
	}
	if c.miss == nil {
		why.Text = "on the remote, " + why.Text
		c.miss = why
	}
	return false
}

// refuse warns of an entry on the remote that can't be used, and makes that the reason for the miss.
func (c *call) refuse(key digest.Key, err error) {
	c.tier.repair = c.tier.repair || remote.IsDamage(err)
	err = fmt.Errorf("entry %s is not used: %w", key.Short(), err)
	if c.remoteFault(err); c.miss == nil && c.tier.off == nil {
		c.miss = &Reason{Kind: ReasonRemote, Text: c.aboutRemote(err).Error()}
	}
}

// remoteStatus puts the remote's entry in the status of a call that misses
// here, if it has one that would answer. It downloads no content.
func (c *call) remoteStatus(status *Status) bool {
	offer := c.offer()
	if offer == nil || c.checkFits(offer) != nil {
		return false
	}
	why, stale := c.judge(store.Found{Entry: offer.Entry, Foreign: true})
	status.State, status.Entry = StateHit, &Summary{*rowOf(offer), stale}
	if stale {
		status.State, status.Reasons = StateStale, []Reason{*why}
	}
	c.notef("the entry is on the remote")
	return true
}

func (e *Engine) checkFits(offer *remote.Entry) error {
	// The streams' own sizes are only the record's word; their blob is what would be downloaded.
	size := offer.Size() + max(0, offer.Streams.Blob.Size-offer.Streams.Stdout-offer.Streams.Stderr)
	if limit := min(e.settings.EntrySizeLimit, e.settings.MaxSize); size > int64(e.settings.MaxSize) || offer.Size() > int64(limit) {
		return fmt.Errorf("it is larger than this cache's limit of %s", limit)
	}
	return nil
}

// admit downloads an entry's blobs, checking each, and keeps the entry. With
// mending it also checks those that are here already.
func (e *Engine) admit(offer *remote.Entry, mending bool, progress remote.Progress) error {
	if _, err := keying.ReadParts(offer.Sealed.Parts); err != nil {
		return err
	}
	if err := e.checkFits(offer); err != nil {
		return err
	}
	lacking, missing := e.lacking(offer.Blobs(), mending)
	item := store.Item{Found: store.Found{Entry: offer.Entry, Foreign: true}, Sealed: offer.Sealed}
	wanted := func(b entry.Blob) bool { return lacking[b] }
	download := func() (store.Item, error) {
		err := e.tier.conn.Fetch(context.Background(), offer, wanted, e.putFetched, progress)
		// There is a second try only if a blob was swept meanwhile.
		wanted = func(b entry.Blob) bool { return !e.blobs.Has(b) }
		return item, err
	}
	if !e.settings.ReadOnly {
		_, err := e.commit(missing, download)
		return err
	}
	if _, err := download(); err != nil {
		e.settleBlobs(true)
		return err
	}
	// Its blobs go again when this process ends.
	e.tier.borrowed = append(e.tier.borrowed, item.Found)
	return nil
}

// lacking returns those of blobs that aren't here, or with check aren't sound, and their size.
func (e *Engine) lacking(blobs []entry.Blob, check bool) (lacking map[entry.Blob]bool, size int64) {
	here := make([]bool, len(blobs))
	_ = parallel.Each(len(blobs), e.blobs.Hasher.Workers, func(i int) error {
		here[i] = e.blobs.Has(blobs[i]) && (!check || e.blobs.Verify(blobs[i]) == nil)
		return nil
	})
	lacking = make(map[entry.Blob]bool, len(blobs))
	for i, b := range blobs {
		if !here[i] {
			lacking[b] = true
			size += b.Size
		}
	}
	return lacking, size
}

func (e *Engine) putFetched(b entry.Blob, content io.Reader) error {
	err := e.blobs.Put(b, content)
	if errors.Is(err, artifacts.ErrMismatch) {
		return &remote.DamageError{Cause: err}
	}
	return err
}

// stored returns the entry under key: the index's, unless this process has borrowed one.
func (e *Engine) stored(key digest.Key) (store.Found, error) {
	for _, found := range slices.Backward(e.tier.borrowed) {
		if found.Key == key {
			return found, nil
		}
	}
	return e.index.Lookup(key)
}

// variants returns the keys of the call's traced entries, borrowed ones first.
func (c *call) variants() ([]digest.Key, error) {
	keys, err := c.index.Variants(c.key)
	for _, found := range c.tier.borrowed {
		keys = slices.Insert(keys, 0, found.Key)
	}
	return keys, err
}
