package remote

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

const (
	minRate = protocol.MinRate
	// ticksPerTimeout is how many times the watchdog wakes within one timeout.
	ticksPerTimeout = 20
)

// A watchdog decides when to give up on a remote. It has a budget of time, called patience, which
// starts at the timeout and runs down while any request is unanswered. An answer refills it.
// Traffic adds a second for every minRate bytes, so a transfer at that rate or faster is not cut
// off.
//
// The watchdog counts ticks instead of reading a clock, so that time for which this process was
// stopped doesn't count against the remote.
type watchdog struct {
	timeout time.Duration

	mu       sync.Mutex
	waiting  int64         // the number of unanswered requests
	patience time.Duration // the time left before giving up
	silence  time.Duration // the time spent waiting since the last traffic or answer
	traffic  int64         // the bytes moved since the last answer
}

func newWatchdog(timeout time.Duration) *watchdog {
	return &watchdog{timeout: timeout, patience: timeout}
}

// run ticks until patience runs out or ctx ends, and returns an error that says which.
func (w *watchdog) run(ctx context.Context) error {
	interval := max(w.timeout/ticksPerTimeout, time.Millisecond)
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
			if err := w.tick(interval); err != nil {
				return err
			}
		}
	}
}

// tick charges one interval of waiting. It returns an error for the user if patience has run out.
func (w *watchdog) tick(interval time.Duration) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.waiting == 0 {
		return nil
	}
	w.silence += interval
	w.patience -= interval
	switch {
	case w.patience > 0:
		return nil
	case w.silence > w.timeout/2:
		return fmt.Errorf("no answer in %v", w.timeout)
	default:
		return fmt.Errorf("the transfer is slower than %d KB/s", minRate>>10)
	}
}

func (w *watchdog) asked() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiting++
}

// answered refills patience after an answer. completed is the number of requests that the answer
// ends: 1, or 0 for a page of a list.
func (w *watchdog) answered(completed int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiting -= completed
	w.patience, w.silence, w.traffic = w.timeout, 0, 0
}

// answeredWithoutProgress ends a request but doesn't refill patience, because its answer says
// nothing about the other requests.
func (w *watchdog) answeredWithoutProgress() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiting--
}

// moved credits traffic that the helper has reported.
func (w *watchdog) moved(bytes int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.silence = 0
	w.traffic += bytes
	// Traffic beyond what the requests could need, retries included, earns no time.
	// Otherwise a server that sends endless data would never time out.
	if w.traffic <= 4*protocol.MaxBody*w.waiting {
		w.patience = min(w.timeout, w.patience+time.Duration(bytes)*time.Second/minRate)
	}
}
