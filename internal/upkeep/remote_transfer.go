package upkeep

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/remote"
)

// move calls transfer for each entry in list, and counts the outcomes. transfer reports whether it moved the entry. If
// it fails, move warns and goes on to the next entry, unless the remote itself has failed.
func (r *Remote) move(what string, list []Summary, transfer func(digest.Key, remote.Progress) (bool, error)) (t Moved, err error) {
	// The latest entries are moved last, so they are the ones that stay if the destination has no room for all.
	slices.SortFunc(list, func(a, b Summary) int { return a.Stored.Compare(b.Stored) })
	before, total := int64(0), totalSize(list)
	for _, row := range list {
		r.cache.Report.Progress(what, before, total)
		moved, err := transfer(row.Key, func(done, _ int64) { r.cache.Report.Progress(what, before+done, total) })
		before += row.Size
		switch {
		case remote.IsPaused(err):
			return t, err
		case err != nil:
			t.Refused++
			r.cache.leaveOut(row.Key, err)
		case moved:
			t.Entries++
			t.Bytes += row.Size
		default:
			t.Skipped++
		}
	}
	return t, nil
}

// Push uploads the selected local entries. It skips an entry if the remote has a fresher one with the same key.
func (r *Remote) Push(sel Selection) (Moved, error) {
	list, err := r.cache.List(sel)
	if err == nil {
		err = r.open(writing)
	}
	if err != nil {
		return Moved{}, err
	}
	t, err := r.move("uploading", list, r.pushOne)
	return t, r.done(err)
}

// pushOne uploads one entry, and reports whether that changed the remote's entry.
func (r *Remote) pushOne(key digest.Key, progress remote.Progress) (bool, error) {
	c := r.cache
	item, err := c.Index.Whole(key)
	if err != nil {
		return false, err
	}
	if err := cache.CheckShareable(item.Entry); err != nil {
		c.Report.Notef("entry %s is skipped, since no other cache may use it: %v", key.Short(), err)
		return false, nil
	}
	if item, err = c.Sign(item); err != nil {
		return false, err
	}
	trust, _ := c.Trust() // If the remote is read, open has reported any error already.
	theirs, err := r.conn.Entry(context.Background(), key)
	there := err == nil && trust.Check(theirs.Sealed) == nil
	if there && theirs.Fresh().After(item.Fresh()) {
		return false, nil
	}
	same := err == nil && bytes.Equal(theirs.Sealed.Record, item.Sealed.Record)
	// A push without a key must not strip a signature.
	if err == nil && len(theirs.Sealed.Signature) > 0 && len(item.Sealed.Signature) == 0 {
		if !same {
			r.cache.leaveOut(key, errors.New("the remote's entry is signed, and this one is not"))
			return false, nil
		}
		item.Sealed = theirs.Sealed
	}
	same = same && bytes.Equal(theirs.Sealed.Signature, item.Sealed.Signature)
	// The upload goes ahead even if the remote has the same entry, to replace any chunk that the remote has evicted.
	u := r.tier.UploadOf(item, progress)
	if remote.IsDamage(err) {
		u.Care = remote.Repair
	}
	return !same, r.conn.Upload(context.Background(), u)
}

// Pull downloads the selected entries. It skips an entry if this cache has one with the same key that is at least as
// fresh.
func (r *Remote) Pull(sel Selection) (Moved, error) {
	switch {
	case r.tier.Exists() && !r.tier.Reads():
		return Moved{}, hint.With(errors.New("pull takes entries from the remote, and remote-mode is write-only"), "add --remote-mode read-only")
	case r.cache.Settings.ReadOnly:
		return Moved{}, errors.New("pull stores entries, and read-only is set")
	}
	err := r.cache.Open()
	if err == nil {
		err = r.open(reading)
	}
	if err != nil {
		return Moved{}, err
	}
	list, damaged, err := r.list(sel)
	if err != nil {
		return Moved{}, r.done(err)
	}
	t, err := r.move("downloading", list, r.pullOne)
	t.Refused += damaged
	return t, r.done(err)
}

func (r *Remote) pullOne(key digest.Key, progress remote.Progress) (bool, error) {
	found, err := r.conn.Entry(context.Background(), key)
	if err == nil {
		_, err = r.tier.Download(r.conn, found, false, progress)
	}
	if errors.Is(err, cache.ErrSuperseded) {
		return false, nil
	}
	return true, err
}
