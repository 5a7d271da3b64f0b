package remote

import (
	"context"
	"sync/atomic"
	"time"
)

// slots is a counting semaphore. Waiters get their slots in the order in which they asked.
type slots struct {
	taken   chan struct{}
	resting atomic.Int64 // the slots that freeAfter is holding back
}

func newSlots(n int) *slots { return &slots{taken: make(chan struct{}, n)} }

// take waits for a free slot. It returns an error only if ctx ends first.
func (s *slots) take(ctx context.Context) error {
	select {
	case s.taken <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (s *slots) free() { <-s.taken }

// freeAfter frees a slot after a delay. If all other slots are being held back too, it frees the
// slot at once, so that requests can still be sent.
func (s *slots) freeAfter(rest time.Duration) {
	wake := func() {
		s.resting.Add(-1)
		s.free()
	}
	if s.resting.Add(1) < int64(cap(s.taken)) {
		time.AfterFunc(rest, wake)
	} else {
		wake()
	}
}

func (s *slots) idle() int { return cap(s.taken) - len(s.taken) }
