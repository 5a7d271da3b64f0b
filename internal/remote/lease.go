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

const (
	// renewEvery is how often a holder rewrites its lease.
	renewEvery = 2500 * time.Millisecond
	// A waiter takes over a lease that it has seen unchanged for maxUnchanged. This rule works even
	// if the machines' clocks disagree.
	maxUnchanged = 10 * time.Second
	// A lease whose own time is more than maxLeaseAge ago is taken over without any wait.
	maxLeaseAge = 14 * time.Second

	firstPoll, slowestPoll = 25 * time.Millisecond, 500 * time.Millisecond
	// settleTime is how long a takeover waits before it reads the lease back. FerretDB's
	// conditional update can report success to several writers, and the last writer's line stays.
	settleTime = 250 * time.Millisecond
)

// A Lease tells other machines that this machine is running a call, so that they wait for its
// result.
//
// On the remote, a lease is one line: a random token, the time, and a description of the holder.
// The holder keeps rewriting the line, and waiters take over if it stops, so the service need not
// expire anything. A wrong clock or a long stall can leave two machines holding the same lease. The
// only harm is that the command runs twice.
type Lease struct {
	remote *Remote
	key    id
	token  string
	// line is the lease as the remote held it at the time confirmed. It is empty once the lease is
	// lost.
	line      string
	confirmed time.Time
	stop      func() // stops the renewals, and waits until they have stopped
}

// formatLease returns the line of a lease that this process holds.
func formatLease(token string, renewed time.Time) string {
	host, _ := os.Hostname()
	return fmt.Sprintf("%s %d process %d on %+.64q", token, renewed.UnixMilli(), os.Getpid(), host)
}

// wallTime returns the current time without its monotonic reading. Durations measured from it
// include time for which this machine was suspended, as they do on other machines.
func wallTime() time.Time { return time.Now().Round(0) }

// A leaseLine is a parsed lease. If the line is malformed, only text is set.
type leaseLine struct {
	text, token, holder string
	renewed             time.Time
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

// lineage returns the part of the token before the first dot, which a takeover keeps. If a waiter
// sees a new token of the same lineage, another waiter has taken over and the run is still to be
// waited for. A different lineage means that the holder finished, and a new call took the lease.
func (l leaseLine) lineage() string {
	const maxLength = 32
	first, _, _ := strings.Cut(l.token, ".")
	return first[:min(len(first), maxLength)]
}

func (l leaseLine) lapsed() bool { return time.Since(l.renewed) > maxLeaseAge }

// Acquire returns the lease on key if it is free. Otherwise it polls the lease, and calls waiting
// with a description of the holder each time. If the holder finishes, Acquire returns no lease and
// finished is true. If the lease lapses, Acquire tries to take it over.
//
// No lease, false and no error mean that another waiter took over, or that the lease was gone or
// malformed when it was read. An error that is errors.ErrUnsupported means that the service has no
// leases.
func (r *Remote) Acquire(ctx context.Context, key digest.Key, waiting func(holder string)) (_ *Lease, finished bool, _ error) {
	l := &Lease{remote: r, key: id(key), token: rand.Text(), confirmed: wallTime()}
	l.line = formatLease(l.token, l.confirmed)
	// The swap is not cancelled with ctx. It could still succeed, and other machines would
	// then wait for a lease that no one holds.
	won, err := r.swap(context.WithoutCancel(ctx), leases, l.key, "", l.line)
	if err == nil && !won {
		var dead *leaseLine
		dead, finished, err = r.pollLease(ctx, key, l.token, waiting)
		switch {
		case dead == nil:
		case dead.token == l.token: // our swap succeeded, and then lost to itself when it was retried
			won = true
		default:
			l.token, l.confirmed = dead.lineage()+"."+l.token, wallTime()
			l.line = formatLease(l.token, l.confirmed)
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

// Await is like Acquire, but never takes the lease and writes nothing. It returns when the lease is
// free or has lapsed, and reports whether it saw a holder that then finished.
func (r *Remote) Await(ctx context.Context, key digest.Key, waiting func(holder string)) (bool, error) {
	_, finished, err := r.pollLease(ctx, key, "", waiting)
	return finished, err
}

// pollLease reads the lease on key until there is no reason to wait. It returns the lease's line as
// dead if the lease has lapsed, or if its token is ours. It sets finished if it saw a holder that
// then finished. It returns neither if there was no lease at the first read.
func (r *Remote) pollLease(ctx context.Context, key digest.Key, ours string, waiting func(string)) (dead *leaseLine, finished bool, err error) {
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
		if now.lapsed() || now.token == ours || time.Since(changed) > maxUnchanged {
			return &now, false, nil
		}
		waiting(r.link.address.quote([]byte(now.holder)))
		if err := sleep(ctx, poll); err != nil {
			return nil, false, err
		}
	}
}

// takeOver replaces a lapsed lease with line, and reports whether this process holds the lease
// afterwards. It deletes a malformed lease instead, and returns false.
func (r *Remote) takeOver(ctx context.Context, key id, dead leaseLine, line string) (bool, error) {
	if dead.renewed.IsZero() { // a malformed value may hold a newline, which a swap can't express
		return false, r.delete(ctx, leases, key)
	}
	// The swap's reply is ignored, because a swap that succeeded reports failure if it is
	// retried. Reading the lease back shows who won.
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

// renew rewrites the lease until ctx ends or the lease is lost. It keeps trying while the remote is
// unreachable, because the lease may still be ours when the remote is back.
func (l *Lease) renew(ctx context.Context) {
	for l.line != "" && sleep(ctx, renewEvery-min(time.Since(l.confirmed), renewEvery/2)) == nil {
		l.rewrite(ctx, formatLease(l.token, time.Now()))
	}
}

// rewrite replaces the lease's line with next, unless the lease was taken over or deleted.
func (l *Lease) rewrite(ctx context.Context, next string) {
	began := wallTime()
	won, err := l.remote.swap(ctx, leases, l.key, l.line, next)
	// The swap also fails if an earlier swap of ours succeeded but its reply was lost.
	if err == nil && !won {
		ours := l.reread(ctx)
		won = ours && l.line == next
		if ours && !won {
			won, _ = l.remote.swap(ctx, leases, l.key, l.line, next)
		}
	}
	if won {
		l.line, l.confirmed = next, began
	}
}

// reread updates l.line from the remote, and reports whether the lease is still ours. If the remote
// can't be read, it returns false and leaves l.line alone.
func (l *Lease) reread(ctx context.Context) bool {
	value, err := l.remote.get(ctx, leases, l.key)
	if _, err := found(value, err); err != nil {
		return false
	}
	l.line = string(value)
	if readLease(value).token != l.token {
		l.line = ""
	}
	return l.line != ""
}

// Abandon marks the lease as lapsed, so that one waiter takes over and the others keep waiting.
// Call either Abandon or Release, and not both.
func (l *Lease) Abandon() {
	l.stop()
	if l.line != "" {
		l.rewrite(context.Background(), formatLease(l.token, time.UnixMilli(0)))
	}
}

// Release deletes the lease, which tells waiters that the run is over. Call it once. If the remote
// can't be reached, the lease lapses by itself.
func (l *Lease) Release() {
	l.stop()
	ctx := context.Background()
	ours := l.line != ""
	// A lease that was renewed recently can't have been taken over. An older lease is read
	// again first, so that another machine's lease is not deleted.
	if ours && time.Since(l.confirmed) > maxUnchanged/2 {
		ours = l.reread(ctx)
	}
	if !ours {
		return
	}
	err := l.remote.delete(ctx, leases, l.key)
	if IsRefusal(err) || errors.Is(err, errors.ErrUnsupported) {
		// The lease can't be deleted. A lapsed lease of a new lineage also tells waiters
		// that the run is over.
		l.rewrite(ctx, formatLease(rand.Text(), time.UnixMilli(0)))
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
