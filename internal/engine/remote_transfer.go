package engine

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/remote"
)

// Transferred is what a push or pull came to. Skipped entries were there already.
type Transferred struct {
	Moved
	// Refused entries were warned of.
	Refused int
}

// move calls transfer for each entry, which reports whether there was anything to do.
func (s Shared) move(what string, list []Summary, transfer func(digest.Key, remote.Progress) (bool, error)) (t Transferred, err error) {
	// The latest go last, and so are the ones that stay if not all can.
	slices.SortFunc(list, func(a, b Summary) int { return a.Stored.Compare(b.Stored) })
	var before, total int64
	for _, row := range list {
		total += row.Size
	}
	for _, row := range list {
		s.e.report.Progress(what, before, total)
		moved, err := transfer(row.Key, func(done, _ int64) { s.e.report.Progress(what, before+done, total) })
		before += row.Size
		switch {
		case s.e.tier.conn.Err() != nil:
			return t, s.e.tier.conn.Err()
		case err != nil:
			t.Refused++
			s.leaveOut(row.Key, err)
		case moved:
			t.Entries++
			t.Bytes += row.Size
		default:
			t.Skipped++
		}
	}
	return t, nil
}

// Push uploads the selected local entries, but for those of which the remote has a fresher one.
func (s Shared) Push(sel Selection) (Transferred, error) {
	if err := s.open(writing); err != nil {
		return Transferred{}, err
	}
	list, err := s.e.List(sel)
	if err != nil {
		return Transferred{}, err
	}
	t, err := s.move("uploading", list, s.pushOne)
	return t, s.done(err)
}

func (s Shared) pushOne(key digest.Key, progress remote.Progress) (bool, error) {
	e := s.e
	item, err := e.index.Whole(key)
	if err != nil {
		return false, err
	}
	if err := checkShareable(item.Entry); err != nil {
		e.notef("entry %s is skipped, since no other cache may use it: %v", key.Short(), err)
		return false, nil
	}
	item = e.signed(item)
	theirs, err := e.tier.conn.Entry(context.Background(), key)
	there := err == nil && e.tier.trust.Check(theirs.Sealed) == nil
	if there && theirs.Fresh().After(item.Fresh()) {
		return false, nil
	}
	same := err == nil && bytes.Equal(theirs.Sealed.Record, item.Sealed.Record)
	// A push without a key must not strip a signature.
	if err == nil && len(theirs.Sealed.Signature) > 0 && len(item.Sealed.Signature) == 0 {
		if !same {
			s.leaveOut(key, errors.New("the remote's entry is signed, and this one is not"))
			return false, nil
		}
		item.Sealed = theirs.Sealed
	}
	same = same && bytes.Equal(theirs.Sealed.Signature, item.Sealed.Signature)
	// Even the same entry is gone through, for any chunk that has been evicted.
	e.tier.repair = remote.IsDamage(err)
	return !same, e.send(item, progress)
}

// Pull downloads the selected entries, but for those of which this cache has one as fresh.
func (s Shared) Pull(sel Selection) (Transferred, error) {
	switch {
	case s.e.hasRemote() && !s.e.readsRemote():
		return Transferred{}, hint.With(errors.New("pull takes entries from the remote, and remote-mode is write-only"), "add --remote-mode read-only")
	case s.e.settings.ReadOnly:
		return Transferred{}, errors.New("pull stores entries, and read-only is set")
	}
	if err := cmp.Or(s.open(reading), s.e.open()); err != nil {
		return Transferred{}, err
	}
	list, damaged, err := s.list(sel)
	if err != nil {
		return Transferred{}, s.done(err)
	}
	t, err := s.move("downloading", list, s.pullOne)
	t.Refused += damaged
	return t, s.done(err)
}

func (s Shared) pullOne(key digest.Key, progress remote.Progress) (bool, error) {
	e := s.e
	offer, err := e.tier.conn.Entry(context.Background(), key)
	if err == nil {
		err = e.tier.trust.Check(offer.Sealed)
	}
	if err != nil {
		return false, err
	}
	if have, err := e.index.Lookup(key); err == nil && !have.Fresh().Before(offer.Fresh()) {
		return false, nil
	}
	if err := checkShareable(offer.Entry); err != nil {
		return false, err
	}
	return true, e.admit(offer, true, progress)
}
