package remote

import (
	"context"
	"sync/atomic"
	"time"
)

// slots bound how many things go on at once. They are given out in the order of asking.
type slots struct {
	taken   chan struct{}
	resting atomic.Int64
}

func newSlots(n int) *slots { return &slots{taken: make(chan struct{}, n)} }

func (s *slots) take(ctx context.Context) error {
	select {
	case s.taken <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (s *slots) free() { <-s.taken }

// freeAfter keeps a slot out of use for a time, unless it is the last.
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
