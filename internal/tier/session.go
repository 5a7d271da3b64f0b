package tier

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
	"sync/atomic"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/remote"
	"github.com/cachier-cli/cachier/store"
)

// Session is one call's use of the remote. The helper runs until the last one ends.
type Session struct {
	tier *Tier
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
	s := &Session{tier: t}
	s.End = sync.OnceFunc(func() {
		s.ReleaseLease()
		t.mu.Lock()
		defer t.mu.Unlock()
		t.noticeFailure()
		if t.sessions--; t.sessions == 0 {
			t.hangUp()
		}
	})
	return s
}

// Candidates yields the remote's entries for a call that the cache would accept.
// One that is refused is warned of, and yielded as an error. mend is as for cache.Accept.
func (s *Session) Candidates(call digest.Key, traced, mend bool) iter.Seq2[*remote.Entry, error] {
	return func(yield func(*remote.Entry, error) bool) {
		conn, err := s.tier.reach()
		if err != nil {
			return
		}
		keys := []digest.Key{call}
		if traced {
			if keys, err = conn.Variants(context.Background(), call); err != nil {
				_ = s.tier.fault(err)
			}
		}
		for _, key := range keys {
			found, err := conn.Entry(context.Background(), key)
			if err == nil {
				_, err = s.tier.cache.Screen(found.Sealed, mend)
			}
			if errors.Is(err, remote.ErrAbsent) || errors.Is(err, cache.ErrSuperseded) {
				continue
			}
			if err != nil {
				if found, err = nil, s.refuse(key, err); err == nil {
					return
				}
			}
			if !yield(found, err) {
				return
			}
		}
	}
}

// refuse warns of an entry that can't be used, and returns why, unless it is the remote that has failed.
func (s *Session) refuse(key digest.Key, err error) error {
	s.repair = s.repair || remote.IsDamage(err)
	err = fmt.Errorf("entry %s is not used: %w", key.Short(), err)
	if s.tier.fault(err) != nil {
		return nil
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

// Upload sends a result that was just stored. It returns why it could not, which the user has been told.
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
	if item, err = s.tier.cache.Sign(item); err == nil {
		err = s.tier.Send(conn, item, s.repair, func(done, total int64) { report.Progress("uploading", done, total) })
		report.EndProgress()
	}
	if err != nil {
		return cmp.Or(s.tier.fault(fmt.Errorf("not uploaded: %w", err)), err)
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
		if err := waiting(holder); err != nil {
			giveUp(err)
		}
	}
	if s.tier.Writes() {
		var lease *remote.Lease
		lease, finished, err = conn.Acquire(ctx, key, poll)
		s.lease.Store(lease)
	} else {
		finished, err = conn.Await(ctx, key, poll)
	}
	switch {
	case err == nil:
		return finished || s.tier.Writes(), finished
	case ctx.Err() != nil || errors.Is(err, errors.ErrUnsupported):
		s.tier.cache.Report.Notef("not waiting for other machines: %v", err)
	default:
		_ = s.tier.fault(err)
	}
	return false, finished
}

// Connected reports whether the remote has been reached, and has not failed since.
func (s *Session) Connected() bool {
	s.tier.mu.Lock()
	defer s.tier.mu.Unlock()
	return s.tier.conn != nil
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
