package remote

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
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
	// line is what the remote held at the time confirmed. It is empty once the lease is lost.
	line      string
	confirmed time.Time
	stop      func() // ends the renewals, and waits for that
}

func lineOf(token string, renewed time.Time) string {
	host, _ := os.Hostname()
	return fmt.Sprintf("%s %d process %d on %+.64q", token, renewed.UnixMilli(), os.Getpid(), host)
}

// wallTime goes on while the machine sleeps, as other machines' clocks do.
func wallTime() time.Time { return time.Now().Round(0) }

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
	l := &Lease{remote: r, key: id(key), token: rand.Text(), confirmed: wallTime()}
	l.line = lineOf(l.token, l.confirmed)
	// If this were abandoned half way, others would wait for a lease that no one holds.
	won, err := r.swap(context.WithoutCancel(ctx), leases, l.key, "", l.line)
	if err == nil && !won {
		var dead *leaseLine
		switch dead, finished, err = r.watch(ctx, key, l.token, waiting); {
		case dead == nil:
		case dead.token == l.token: // the swap was sent twice
			won = true
		default:
			l.token, l.confirmed = dead.lineage()+"."+l.token, wallTime()
			l.line = lineOf(l.token, l.confirmed)
			won, err = r.takeOver(context.WithoutCancel(ctx), l.key, *dead, l.line)
		}
	}
	if !won {
		return nil, finished, err
	}
	renewing, cancel := context.WithCancel(quietly(context.Background()))
	var renewer sync.WaitGroup
	renewer.Go(func() { l.renew(renewing) })
	l.stop = func() {
		cancel()
		renewer.Wait()
	}
	return l, false, nil
}

// Await waits while another machine holds the lease on key, and writes
// nothing. It reports whether there was a holder, and it finished.
func (r *Remote) Await(ctx context.Context, key digest.Key, waiting func(holder string)) (bool, error) {
	_, finished, err := r.watch(ctx, key, "", waiting)
	return finished, err
}

// watch returns when the present holder, if there is one, is dead, has finished or has the token ours.
func (r *Remote) watch(ctx context.Context, key digest.Key, ours string, waiting func(string)) (dead *leaseLine, finished bool, err error) {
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
		if now.lapsed() || now.token == ours || time.Since(changed) > lapseAfter {
			return &now, false, nil
		}
		waiting(r.link.address.quote([]byte(now.holder)))
		if err := sleep(ctx, poll); err != nil {
			return nil, false, err
		}
	}
}

func (r *Remote) takeOver(ctx context.Context, key id, dead leaseLine, line string) (bool, error) {
	if dead.renewed.IsZero() { // garbage can't be named in a swap
		return false, r.delete(ctx, leases, key)
	}
	// The line decides, and not the reply: a swap that is sent twice loses to itself.
	if _, err := r.swap(ctx, leases, key, dead.text, line); err != nil {
		return false, err
	}
	time.Sleep(settleTime)
	value, err := r.get(ctx, leases, key)
	if ok, err := found(value, err); !ok {
		return false, err
	}
	return string(value) == line, nil
}

// renew goes on through a remote's absence, for the lease may still be ours when it is back.
func (l *Lease) renew(ctx context.Context) {
	for l.line != "" && sleep(ctx, renewEvery-min(time.Since(l.confirmed), renewEvery/2)) == nil {
		l.rewrite(ctx, lineOf(l.token, time.Now()))
	}
}

// rewrite replaces the line, unless the lease was taken or dropped.
func (l *Lease) rewrite(ctx context.Context, next string) {
	began := wallTime()
	won, err := l.remote.swap(ctx, leases, l.key, l.line, next)
	// A swap whose reply was lost may have left another line of ours.
	if err == nil && !won && l.reread(ctx) {
		if won = l.line == next; !won {
			won, _ = l.remote.swap(ctx, leases, l.key, l.line, next)
		}
	}
	if won {
		l.line, l.confirmed = next, began
	}
}

// reread reports whether the lease is known to be ours still.
func (l *Lease) reread(ctx context.Context) bool {
	value, err := l.remote.get(ctx, leases, l.key)
	if _, err := found(value, err); err != nil {
		return false
	}
	if l.line = string(value); readLease(value).token != l.token {
		l.line = ""
	}
	return l.line != ""
}

// Abandon leaves the lease lapsed, so that one waiter takes over. Call it in place of Release.
func (l *Lease) Abandon() {
	if l.stop(); l.line != "" {
		l.rewrite(context.Background(), lineOf(l.token, time.UnixMilli(0)))
	}
}

// Release gives the lease up, and tells waiters that the run is over. Call it once. If it fails, the lease lapses.
func (l *Lease) Release() {
	l.stop()
	ctx := context.Background()
	// No one takes over a lease that was renewed a moment ago.
	if l.line == "" || time.Since(l.confirmed) > lapseAfter/2 && !l.reread(ctx) {
		return
	}
	if err := l.remote.delete(ctx, leases, l.key); IsRefusal(err) || errors.Is(err, errors.ErrUnsupported) {
		// To a waiter, another lineage says the same.
		l.rewrite(ctx, lineOf(rand.Text(), time.UnixMilli(0)))
	}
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
