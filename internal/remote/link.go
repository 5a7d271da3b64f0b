package remote

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

// A link stands round every helper, and is the one place that decides what an
// error leads to: another try, fewer requests at once, or a pause. It starts a
// helper when a request needs one, and so outlives any failure.
type link struct {
	address address
	limits  protocol.Limits
	slots   *slots
	pauses  *pauses

	mu     sync.Mutex
	helper *helper
}

// A request is a frame, and how to treat it.
type request struct {
	protocol.Frame
	// kind is what a refusal pauses.
	kind Kind
	// routine marks one that repeats for as long as others take, so that its answer shows no progress.
	routine bool
	// more takes the pages of a list.
	more func(page []byte) error
}

type quietKey struct{}

// quietly marks requests that only try their luck. They are sent even to a remote
// that has failed, and if they fail too there is no warning and no pause.
func quietly(ctx context.Context) context.Context { return context.WithValue(ctx, quietKey{}, true) }

func isQuiet(ctx context.Context) bool { return ctx.Value(quietKey{}) != nil }

const (
	firstRetry, slowestRetry = 20 * time.Millisecond, 500 * time.Millisecond
	// busyRest is how long a busy service gets one request fewer at a time.
	busyRest = time.Second
)

// ask returns the body of a request's reply. Its errors are ErrAbsent,
// errors.ErrUnsupported, a PausedError, and the end of ctx.
func (l *link) ask(ctx context.Context, r request) ([]byte, error) {
	began := time.Now()
	var deadline time.Time
	for delay := firstRetry; ; delay = min(2*delay, slowestRetry) {
		h, body, err := l.try(ctx, r)
		if err == nil || ctx.Err() != nil || IsPaused(err) || errors.Is(err, ErrAbsent) || errors.Is(err, errors.ErrUnsupported) {
			return body, err
		}
		if deadline.IsZero() {
			deadline = time.Now().Add(l.limits.Timeout) // not from the start: a slow transfer may be cut late
		}
		switch said, _ := errors.AsType[serviceError](err); said.cause {
		case protocol.Busy, protocol.Crowded:
			if wait := said.wait + delay/2 + rand.N(delay); time.Until(deadline) > wait {
				if err := sleep(ctx, wait); err != nil {
					return nil, err
				}
				continue
			}
		case protocol.Hidden:
			if (r.Word == protocol.Get || r.Word == protocol.Has) && h.isAlive() {
				return nil, &HiddenError{said.text}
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
			h.fail(err) // the other requests needn't wait to learn the same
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

// try sends a request once, when a slot is free. It returns the helper that had it, if one did.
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
	go func() { // a request that is given up still has its connection until the reply
		var err error
		body, err = h.ask(r)
		switch said, _ := errors.AsType[serviceError](err); said.cause {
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

// helperFor returns a live helper, unless requests of the kind are paused.
func (l *link) helperFor(ctx context.Context, k Kind) (_ *helper, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if ctx.Err() != nil { // its caller may have hung up by now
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

// paused returns the PausedError that a request of the kind would get.
func (l *link) paused(k Kind) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.pausedLocked(k, false)
}

func (l *link) pausedLocked(k Kind, quiet bool) error {
	if !quiet {
		// Another process's failure is no reason to drop a connection that works.
		if p := l.pauses.find(Everything, !l.helper.isAlive()); p != nil {
			return p
		}
	}
	if k != Everything {
		if p := l.pauses.find(k, true); p != nil {
			return p
		}
	}
	return nil
}

// resume ends a pause of everything that began after since, if the remote answers probe.
// It asks only once the failure is as long ago as it took, so a quick command doesn't wait twice.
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
