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

// Session is one call's use of the remote. The helper runs until the last one ends.
type Session struct {
	tier  *Tier
	began time.Time
	// others has the entries that are not this call's, which a second look needn't ask for.
	others map[digest.Key]bool
	// hidden is why a miss may not be one.
	hidden error
	// repair says that the remote's entry was damaged, so the upload is to replace all of it.
	repair bool
	lease  atomic.Pointer[remote.Lease] // a blocked output gives it up from another goroutine
	// End releases the lease and the connection. It may be called more than once.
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
		if t.sessions--; t.sessions == 0 && t.shared != nil {
			t.shared.Close()
		}
	})
	return s
}

// Keys are those of the entries that could answer a call.
type Keys struct {
	Known []digest.Key
	// Base, unless zero, leads to more, which are asked for if none of the known serves.
	Base digest.Key
}

// Candidates yields the remote's entries that the cache would accept, and of which matches says
// that they are the call's, on the files as they are. One that is refused is warned of, and yielded
// as an error. mend is as for cache.Offer.
func (s *Session) Candidates(keys Keys, mend bool, matches func(*remote.Entry) bool) iter.Seq2[*remote.Entry, error] {
	return func(yield func(*remote.Entry, error) bool) {
		for found := range s.lookUp(keys) {
			err := found.Err
			if err == nil {
				_, err = s.tier.cache.Screen(cache.Offer{Sealed: found.Entry.Sealed, Mend: mend, ForCall: true})
			}
			switch superseded := errors.Is(err, cache.ErrSuperseded); {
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

func (s *Session) isMiss(err error) bool {
	if errors.As(err, new(*remote.HiddenError)) {
		s.hidden = s.tier.Name(fmt.Errorf("%w, which is taken for a miss", err))
	}
	return errors.Is(err, remote.ErrAbsent)
}

// Hidden says, if so, that the remote has forbidden what this session took for absent.
func (s *Session) Hidden() error { return s.hidden }

// Latest returns the last entry of a family that was uploaded, if there is one that the cache would accept.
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

// refuse warns of an entry that can't be used, and returns why, unless it is the remote that has failed.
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

// Fetch brings a candidate into the cache. If it can't, it warns, and returns
// no entry, and an error as Candidates would.
func (s *Session) Fetch(found *remote.Entry, mend bool) (store.Found, error) {
	conn, err := s.tier.reach()
	if err != nil {
		return store.Found{}, nil
	}
	report := s.tier.cache.Report
	item, err := s.tier.Download(conn, found, mend, func(done, total int64) { report.Progress("downloading", done, total) })
	if report.EndProgress(); err != nil {
		return store.Found{}, s.refuse(found.Key, err)
	}
	report.Notef("fetched %s from the remote", found.Key.Short())
	return item.Found, nil
}

// Upload sends a result that was just stored, and releases the lease. It returns why it could not, which the user has been told.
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
		if u.Care, u.Visible = remote.Quick, s.ReleaseLease; s.repair {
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

// AwaitLease takes the lease on key, or waits for the machine that has it, until
// waiting returns an error. again says that the remote is worth another look: a
// machine may have stored the result, even in the moment before we asked.
// finished says that a holder's run ended meanwhile.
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

// ReleaseLease tells other machines that this call's run is over.
func (s *Session) ReleaseLease() {
	if lease := s.lease.Swap(nil); lease != nil {
		lease.Release()
	}
}

// AbandonLease has one of them take over.
func (s *Session) AbandonLease() {
	if lease := s.lease.Swap(nil); lease != nil {
		lease.Abandon()
	}
}
