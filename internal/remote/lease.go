package remote

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
)

// A lease is one line that its holder keeps rewriting: a token, the time, and
// who it is. No service has to expire it. If two machines come to hold one,
// by a wrong clock or a long pause, the command runs twice, and that is all.
const (
	renewEvery = 2500 * time.Millisecond
	// A waiter takes a lease that it has seen unchanged for lapseAfter. That
	// needs no agreement between clocks.
	lapseAfter = 10 * time.Second
	// A newcomer needn't watch one that is dated lapsedAt ago.
	lapsedAt = 14 * time.Second

	firstPoll, slowestPoll = 25 * time.Millisecond, 500 * time.Millisecond
	// settleTime is the wait before a takeover is believed. FerretDB's
	// conditional update can have several winners; the last one's line stays.
	settleTime = 250 * time.Millisecond
)

// A Lease tells other machines that this one is running a call.
type Lease struct {
	remote *Remote
	key    id
	token  string
	stop   chan struct{}
	done   chan struct{}
	// abandoned is set before stop is closed.
	abandoned bool
}

func (l *Lease) line() string { return l.lineAt(time.Now()) }

func (l *Lease) lineAt(renewed time.Time) string {
	host, _ := os.Hostname()
	return fmt.Sprintf("%s %d process %d on %+.64q", l.token, renewed.UnixMilli(), os.Getpid(), host)
}

type leaseLine struct {
	text, token, holder string
	renewed             time.Time // zero if the line is garbage
}

func readLease(value []byte) leaseLine {
	l := leaseLine{text: string(value)}
	if fields := strings.SplitN(l.text, " ", 3); len(fields) == 3 && len(value) < 1024 && !strings.Contains(l.text, "\n") {
		if millis, err := strconv.ParseInt(fields[1], 10, 64); err == nil {
			l.token, l.renewed, l.holder = fields[0], time.UnixMilli(millis), fields[2]
		}
	}
	return l
}

// lineage is the part of a token that a takeover keeps. By it the other waiters
// tell an heir from a newcomer, who shows that the holder finished.
func (l leaseLine) lineage() string {
	const most = 32
	first, _, _ := strings.Cut(l.token, ".")
	return first[:min(len(first), most)]
}

func (l leaseLine) lapsed() bool { return time.Since(l.renewed) > lapsedAt }

// Acquire takes the lease on key if it is free. Otherwise it waits until the
// holder has finished, and says so, or is dead, and tries to take over. Meanwhile it
// tells waiting who the holder is. An error that is errors.ErrUnsupported means
// that the service has no leases.
func (r *Remote) Acquire(ctx context.Context, key digest.Key, waiting func(holder string)) (_ *Lease, finished bool, _ error) {
	l := &Lease{remote: r, key: id(key), token: rand.Text(), stop: make(chan struct{}), done: make(chan struct{})}
	line := l.line()
	// If this were abandoned half way, others would wait for a lease that no one holds.
	won, err := r.swap(context.WithoutCancel(ctx), leases, l.key, "", line)
	if err == nil && !won {
		var dead *leaseLine
		if dead, finished, err = r.watch(ctx, key, waiting); dead != nil {
			l.token = dead.lineage() + "." + l.token
			line = l.line()
			won, err = r.takeOver(context.WithoutCancel(ctx), l.key, *dead, line)
		}
	}
	if !won {
		return nil, finished, err
	}
	go l.renew(line)
	return l, false, nil
}

// Await waits while another machine holds the lease on key, and writes
// nothing. It reports whether there was a holder, and it finished.
func (r *Remote) Await(ctx context.Context, key digest.Key, waiting func(holder string)) (bool, error) {
	_, finished, err := r.watch(ctx, key, waiting)
	return finished, err
}

// watch returns when the present holder, if there is one, is dead or has finished.
func (r *Remote) watch(ctx context.Context, key digest.Key, waiting func(string)) (dead *leaseLine, finished bool, err error) {
	var last leaseLine
	var changed time.Time
	for poll := firstPoll; ; poll = min(poll*3/2, slowestPoll) {
		value, err := r.get(ctx, leases, id(key))
		if errors.Is(err, ErrAbsent) {
			return nil, !changed.IsZero(), nil
		} else if err != nil {
			return nil, false, err
		}
		now := readLease(value)
		if !changed.IsZero() && now.lineage() != last.lineage() {
			return nil, true, nil
		}
		if changed.IsZero() || now.text != last.text {
			last, changed = now, time.Now()
		}
		if now.lapsed() || time.Since(changed) > lapseAfter {
			return &now, false, nil
		}
		waiting(r.helper.address.quote([]byte(now.holder)))
		select {
		case <-ctx.Done():
			return nil, false, context.Cause(ctx)
		case <-time.After(poll):
		}
	}
}

func (r *Remote) takeOver(ctx context.Context, key id, dead leaseLine, line string) (bool, error) {
	if dead.renewed.IsZero() { // garbage can't be named in a swap
		return false, r.delete(ctx, leases, key)
	}
	if won, err := r.swap(ctx, leases, key, dead.text, line); !won {
		return false, err
	}
	time.Sleep(settleTime)
	value, err := r.get(ctx, leases, key)
	if ok, err := found(value, err); !ok {
		return false, err
	}
	return string(value) == line, nil
}

func (l *Lease) renew(line string) {
	defer close(l.done)
	ctx := context.Background()
	ticker := time.NewTicker(renewEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			next := l.line()
			if won, _ := l.remote.swap(ctx, leases, l.key, line, next); !won {
				return // it was taken or dropped; a failure shows in Remote.Err
			}
			line = next
		case <-l.stop:
			if l.abandoned {
				_, _ = l.remote.swap(ctx, leases, l.key, line, l.lineAt(time.UnixMilli(0))) // or it lapses
				return
			}
			if value, err := l.remote.get(ctx, leases, l.key); err == nil && string(value) == line {
				_ = l.remote.delete(ctx, leases, l.key) // or it lapses
			}
			return
		}
	}
}

// Abandon leaves the lease lapsed, so that one waiter takes over. Call it in place of Release.
func (l *Lease) Abandon() {
	l.abandoned = true
	l.Release()
}

// Release gives the lease up, and tells waiters that the run is over. Call it once.
func (l *Lease) Release() {
	close(l.stop)
	<-l.done
}

// Leased returns the keys that have a lease, live or not.
func (r *Remote) Leased(ctx context.Context) ([]digest.Key, error) {
	// Ask for a swap that can't succeed, to learn whether there are leases here at all.
	if _, err := r.swap(ctx, leases, id{}, "never", "again"); err != nil {
		return nil, err
	}
	return r.listKeys(ctx, leases)
}

// Unlock drops the lease on key, whoever holds it.
func (r *Remote) Unlock(ctx context.Context, key digest.Key) error {
	return r.delete(ctx, leases, id(key))
}
