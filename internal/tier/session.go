package tier

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/remote"
	"github.com/cachier-cli/cachier/store"
)

// Session is one call's use of the remote. It remembers what the call's lookups have shown, and holds the call's lease.
// Its methods warn the user of the remote's failures themselves, so a caller needs an error only to log it. The helper
// process runs until the tier's last session ends.
type Session struct {
	tier  *Tier
	began time.Time
	// others has the keys of the entries that were found not to match the call, so a second lookup needn't ask for
	// them.
	others map[digest.Key]bool
	// hidden is the result of Hidden.
	hidden error
	// repair says that the remote's entry was damaged, so the upload is to replace all of it.
	repair bool
	lease  atomic.Pointer[remote.Lease] // It is atomic because another goroutine gives it up if the call's output blocks.
	// End releases the lease, and closes the connection if this is the last session. It may be called more than once.
	End func()
}

// Begin starts a session. It touches no network.
func (t *Tier) Begin() *Session {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sessions++
	s := &Session{tier: t, began: clock.Now(), others: map[digest.Key]bool{}}
	s.End = sync.OnceFunc(func() {
		s.ReleaseLease()
		t.mu.Lock()
		defer t.mu.Unlock()
		t.sessions--
		if t.sessions == 0 && t.shared != nil {
			t.shared.Close()
		}
	})
	return s
}

// Keys are those of the entries that could answer a call.
type Keys struct {
	Known []digest.Key
	// Base, unless it is zero, is a call's key under which the remote lists more entries. That list is asked for only
	// if none of the Known entries answers the call.
	Base digest.Key
}

// Candidates yields the remote's entries for keys that the cache would accept, and for which matches reports true. It
// loads no blobs. For an entry that the cache refuses, it yields the reason and no entry. It stops without an error if
// the remote fails. mend sets cache.Offer.Mend.
func (s *Session) Candidates(keys Keys, mend bool, matches func(*remote.Entry) bool) iter.Seq2[*remote.Entry, error] {
	return func(yield func(*remote.Entry, error) bool) {
		for found := range s.lookUp(keys) {
			err := found.Err
			if err == nil {
				_, err = s.tier.cache.Screen(cache.Offer{Sealed: found.Entry.Sealed, Mend: mend, ForCall: true})
			}
			superseded := errors.Is(err, cache.ErrSuperseded)
			switch {
			case s.isMiss(err):
			case remote.IsPaused(err):
				return
			case err != nil && !superseded:
				if !yield(nil, s.refuse(found.Key, err)) {
					return
				}
			case !matches(found.Entry):
				s.others[found.Key] = true
			case !superseded && !yield(found.Entry, nil):
				return
			}
		}
	}
}

// lookUp yields the remote's answer for each known key, and then for each further key that is listed under the base.
func (s *Session) lookUp(keys Keys) iter.Seq[remote.Lookup] {
	return func(yield func(remote.Lookup) bool) {
		conn, err := s.tier.reach()
		if err != nil {
			return
		}
		ctx := context.Background()
		for found := range conn.Entries(ctx, keys.Known) {
			if !yield(found) {
				return
			}
		}
		if keys.Base.IsZero() {
			return
		}
		more, err := conn.Variants(ctx, keys.Base)
		if err != nil && !s.isMiss(err) {
			s.tier.fault(err)
		}
		more = slices.DeleteFunc(more, func(key digest.Key) bool { return s.others[key] || slices.Contains(keys.Known, key) })
		conn.Entries(ctx, more)(yield)
	}
}

// isMiss reports whether err means that the remote has no such value. If the value may only be forbidden, it also notes
// that for Hidden.
func (s *Session) isMiss(err error) bool {
	if errors.As(err, new(*remote.HiddenError)) {
		s.hidden = s.tier.Name(fmt.Errorf("%w, which is taken for a miss", err))
	}
	return errors.Is(err, remote.ErrAbsent)
}

// Hidden returns an error if a lookup was taken for a miss although the remote only denied access, so that the entry
// may exist. Otherwise it returns nil.
func (s *Session) Hidden() error { return s.hidden }

// Latest returns the family's most recently uploaded entry. It returns nil if there is none, if the cache would not
// accept it, or if the remote fails.
func (s *Session) Latest(family digest.Digest) *remote.Entry {
	conn, err := s.tier.reach()
	if err != nil {
		return nil
	}
	found, err := conn.Latest(context.Background(), family)
	if err == nil {
		_, err = s.tier.cache.Screen(cache.Offer{Sealed: found.Sealed})
	}
	if err != nil {
		return nil
	}
	return found
}

// refuse warns that an entry can't be used because of err, and returns the reason with the entry and the remote named.
// It returns nil if err only says that the remote is paused.
func (s *Session) refuse(key digest.Key, err error) error {
	if remote.IsPaused(err) {
		return nil
	}
	s.repair = s.repair || remote.IsDamage(err)
	err = fmt.Errorf("entry %s is not used: %w", key.Short(), err)
	if !errors.As(err, new(cache.UnshareableError)) { // Format 1 uploaded such entries, so they are no fault.
		s.tier.fault(err)
	}
	return s.tier.Name(err)
}

// Fetch downloads a candidate into the cache, and returns it. If that fails, Fetch warns the user and returns no entry.
// The error then says why the entry is refused, or is nil if the remote itself has failed.
func (s *Session) Fetch(found *remote.Entry, mend bool) (store.Found, error) {
	conn, err := s.tier.reach()
	if err != nil {
		return store.Found{}, nil
	}
	report := s.tier.cache.Report
	item, err := s.tier.Download(conn, found, mend, func(done, total int64) { report.Progress("downloading", done, total) })
	report.EndProgress()
	if err != nil {
		return store.Found{}, s.refuse(found.Key, err)
	}
	report.Notef("fetched %s from the remote", found.Key.Short())
	return item.Found, nil
}

// Upload signs and sends a result that was just stored, and releases the lease as soon as other machines can see the
// entry. An error means that the upload failed, and has been reported to the user already. An entry that no other cache
// may use is skipped without an error.
func (s *Session) Upload(item store.Item) error {
	report := s.tier.cache.Report
	if err := cache.CheckShareable(item.Entry); err != nil {
		report.Notef("not uploaded, since no other cache may use it: %v", err)
		return nil
	}
	conn, err := s.tier.reach()
	if err != nil {
		return err
	}
	conn.Resume(context.Background(), s.began)
	if item, err = s.tier.cache.Sign(item); err == nil {
		u := s.tier.UploadOf(item, func(done, total int64) { report.Progress("uploading", done, total) })
		u.Care, u.Visible = remote.Quick, s.ReleaseLease
		if s.repair {
			u.Care = remote.Repair
		}
		err = conn.Upload(context.Background(), u)
		report.EndProgress()
	}
	if err != nil {
		s.tier.fault(fmt.Errorf("not uploaded: %w", err))
		return s.tier.Name(err)
	}
	report.Notef("uploaded %s", item.Key.Short())
	return nil
}

// Withdraw removes entries that were shown to be wrong. If the remote refuses, each machine finds that out for itself.
func (s *Session) Withdraw(keys []digest.Key) {
	if conn, err := s.tier.reach(); err == nil {
		_ = conn.Remove(context.Background(), keys)
	}
}

// AwaitLease takes the lease on key, or waits for the machine that has it. While it waits it calls waiting with the
// holder's name, and gives up if that returns an error. A call that can't upload only waits, and takes no lease.
//
// again says that the remote should be looked at again, because another machine may have stored the result, even just
// before the lease was taken. finished says that a holder's run ended during the wait.
func (s *Session) AwaitLease(key digest.Key, waiting func(holder string) error) (again, finished bool) {
	conn, err := s.tier.reach()
	if err != nil || s.lease.Load() != nil {
		return false, false
	}
	ctx, giveUp := context.WithCancelCause(context.Background())
	defer giveUp(nil)
	poll := func(holder string) {
		clear(s.others) // the files may change meanwhile
		if err := waiting(holder); err != nil {
			giveUp(err)
		}
	}
	// No one should wait for a result that can't be uploaded.
	takes := s.tier.Writes() && conn.Paused(remote.Writes) == nil
	if takes {
		var lease *remote.Lease
		lease, finished, err = conn.Acquire(ctx, key, poll)
		s.lease.Store(lease)
		takes = !remote.IsRefusal(err)
	}
	if !takes {
		finished, err = conn.Await(ctx, key, poll)
	}
	switch {
	case err == nil:
		return finished || takes, finished
	case ctx.Err() != nil || errors.Is(err, errors.ErrUnsupported):
		s.tier.cache.Report.Notef("not waiting for other machines: %v", err)
	default:
		s.tier.fault(err)
	}
	return false, finished
}

// Connected reports whether the remote has been reached, and has not failed since.
func (s *Session) Connected() bool {
	s.tier.mu.Lock()
	defer s.tier.mu.Unlock()
	return s.tier.shared != nil && s.tier.shared.Connected()
}

// ReleaseLease gives up the lease, if the session has it, and tells the waiting machines that this call's run is over.
func (s *Session) ReleaseLease() {
	if lease := s.lease.Swap(nil); lease != nil {
		lease.Release()
	}
}

// AbandonLease gives up the lease, if the session has it, without saying that the run is over. One of the waiting
// machines then takes the lease and runs the command.
func (s *Session) AbandonLease() {
	if lease := s.lease.Swap(nil); lease != nil {
		lease.Abandon()
	}
}
