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
	// ticksPerTimeout sets how closely a timeout is kept.
	ticksPerTimeout = 20
)

// A watchdog decides when to give up on a remote. Its patience runs down while
// a request is unanswered. An answer restores it, and traffic earns some back,
// as fast as it runs down if the traffic flows at minRate.
//
// It counts ticks rather than read a clock, so that time for which this process
// was stopped isn't held against the remote.
type watchdog struct {
	timeout time.Duration

	mu       sync.Mutex
	waiting  int64 // requests
	patience time.Duration
	silence  time.Duration // since the last byte
	traffic  int64         // since the last answer
}

func newWatchdog(timeout time.Duration) *watchdog {
	return &watchdog{timeout: timeout, patience: timeout}
}

// run returns when patience or ctx ends.
func (w *watchdog) run(ctx context.Context) error {
	step := max(w.timeout/ticksPerTimeout, time.Millisecond)
	ticker := time.NewTicker(step)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
			if err := w.tick(step); err != nil {
				return err
			}
		}
	}
}

func (w *watchdog) tick(step time.Duration) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.waiting == 0 {
		return nil
	}
	w.silence += step
	switch w.patience -= step; {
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

// answered notes an answer that completed so many requests: a page of a list completes none.
func (w *watchdog) answered(completed int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiting -= completed
	w.patience, w.silence, w.traffic = w.timeout, 0, 0
}

// dropped notes an answer that shows no progress of the other requests.
func (w *watchdog) dropped() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiting--
}

func (w *watchdog) moved(bytes int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.silence = 0
	// More than the requests could need, retries included, is a server that babbles.
	if w.traffic += bytes; w.traffic <= 4*protocol.MaxBody*w.waiting {
		w.patience = min(w.timeout, w.patience+time.Duration(bytes)*time.Second/minRate)
	}
}
