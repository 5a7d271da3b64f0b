package remote

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

// A link is a Remote's connection to its service. It starts a helper when a request needs one, and
// another after that helper has failed. It bounds the requests under way, and it alone decides what
// an error leads to: a retry, fewer requests at once, or a pause.
type link struct {
	address address
	limits  protocol.Limits
	slots   *slots
	pauses  *pauses

	mu     sync.Mutex
	helper *helper
}

// A request is a frame to send, with instructions for handling its reply.
type request struct {
	protocol.Frame
	// kind is the kind of request to pause if the service refuses this request.
	kind Kind
	// periodic marks a request that repeats while other requests are under way, such as a lease's
	// renewal. Its reply doesn't show that those are making progress.
	periodic bool
	// more is called with each page of a list but the last, which is the reply's body.
	more func(page []byte) error
}

type quietKey struct{}

// quietly returns a context for requests whose failure doesn't matter. They are sent even while the
// whole remote is paused. If they fail, no such pause begins and the user gets no warning.
func quietly(ctx context.Context) context.Context { return context.WithValue(ctx, quietKey{}, true) }

func isQuiet(ctx context.Context) bool { return ctx.Value(quietKey{}) != nil }

const (
	// The delay before a retry doubles from firstRetry up to slowestRetry.
	firstRetry, slowestRetry = 20 * time.Millisecond, 500 * time.Millisecond
	// After a busy reply, one request fewer is sent at a time for busyRest.
	busyRest = time.Second
)

// ask sends a request and returns the body of its reply. While the service is busy, it retries for
// up to the timeout.
//
// An error that matches ErrAbsent or errors.ErrUnsupported is the service's answer. A *PausedError
// means that the remote has failed or has refused this kind of request, now or within the last
// minute. Other errors are returned only if ctx has ended or was made by quietly.
func (l *link) ask(ctx context.Context, r request) ([]byte, error) {
	began := time.Now()
	var deadline time.Time
	for delay := firstRetry; ; delay = min(2*delay, slowestRetry) {
		h, body, err := l.try(ctx, r)
		if err == nil || ctx.Err() != nil || IsPaused(err) || errors.Is(err, ErrAbsent) || errors.Is(err, errors.ErrUnsupported) {
			return body, err
		}
		if deadline.IsZero() {
			// The time counts from the first error, since a slow transfer may break off late.
			deadline = time.Now().Add(l.limits.Timeout)
		}
		reply, _ := errors.AsType[serviceError](err)
		switch reply.cause {
		case protocol.Busy, protocol.Crowded:
			if wait := reply.wait + delay/2 + rand.N(delay); time.Until(deadline) > wait {
				if err := sleep(ctx, wait); err != nil {
					return nil, err
				}
				continue
			}
		case protocol.Hidden:
			if (r.Word == protocol.Get || r.Word == protocol.Has) && h.isAlive() {
				return nil, &HiddenError{reply.text}
			}
		case protocol.Refused:
			if r.kind != Everything && h.isAlive() {
				return nil, l.pauses.begin(r.kind, err, 0)
			}
		}
		if isQuiet(ctx) {
			return nil, err
		}
		paused := l.pauses.begin(Everything, err, time.Since(began))
		if h != nil {
			h.fail(err) // fail the other requests at once, so that they don't wait in vain
		}
		return nil, paused
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}

// try waits for a free slot and sends a request once. It returns the helper that got the request,
// if any, and the body of the reply.
func (l *link) try(ctx context.Context, r request) (*helper, []byte, error) {
	if err := l.slots.take(ctx); err != nil {
		return nil, nil, err
	}
	h, err := l.helperFor(ctx, r.kind)
	if err != nil {
		l.slots.free()
		return nil, nil, err
	}
	var body []byte
	done := make(chan error, 1)
	// A cancelled request still occupies a connection, so its slot is freed only by the reply.
	go func() {
		var err error
		body, err = h.ask(r)
		reply, _ := errors.AsType[serviceError](err)
		switch reply.cause {
		case protocol.Busy:
			l.slots.freeAfter(busyRest)
		case protocol.Crowded:
			l.slots.freeAfter(pauseLength)
		default:
			l.slots.free()
		}
		done <- err
	}()
	select {
	case <-ctx.Done():
		return h, nil, context.Cause(ctx)
	case err := <-done:
		return h, body, err
	}
}

// helperFor returns a live helper, and starts one if necessary. It returns a *PausedError if
// requests of kind k are paused.
func (l *link) helperFor(ctx context.Context, k Kind) (_ *helper, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if ctx.Err() != nil { // the caller may have closed the Remote, so start no new helper
		return nil, context.Cause(ctx)
	}
	if err := l.pausedLocked(k, isQuiet(ctx)); err != nil {
		return nil, err
	}
	if !l.helper.isAlive() {
		l.hangUpLocked()
		l.helper, err = startHelper(l.address, l.limits)
	}
	return l.helper, err
}

// paused returns the *PausedError that a request of kind k would get, or nil.
func (l *link) paused(k Kind) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.pausedLocked(k, false)
}

func (l *link) pausedLocked(k Kind, quiet bool) error {
	if !quiet {
		// Another process's failure is no reason to drop a connection that works.
		p := l.pauses.find(Everything, !l.helper.isAlive())
		if p != nil {
			return p
		}
	}
	if k != Everything {
		p := l.pauses.find(k, true)
		if p != nil {
			return p
		}
	}
	return nil
}

// resume ends a pause of the whole remote that began after since, if the remote answers probe. It
// sends probe only if as much time has passed since the failure as the failure took. Otherwise a
// quick command would wait for the same dead remote twice.
func (l *link) resume(ctx context.Context, since time.Time, probe request) {
	p, ok := errors.AsType[*PausedError](l.paused(Everything))
	if !ok || p.began.Before(since) || l.pauses.now().Sub(p.began) < p.cost {
		return
	}
	if _, err := found(l.ask(quietly(ctx), probe)); err == nil {
		l.pauses.end(Everything)
	}
}

func (l *link) isConnected() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.helper.isAlive()
}

func (l *link) hangUp() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hangUpLocked()
}

func (l *link) hangUpLocked() {
	if l.helper != nil {
		l.helper.close()
		l.helper = nil
	}
}
