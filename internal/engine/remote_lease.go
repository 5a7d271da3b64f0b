package engine

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/lock"
)

// maxLeaseRounds is how many races for a lease a call may lose before it runs without one.
const maxLeaseRounds = 16

// consultRemote reports whether the remote gave an entry, so that the local
// cache is worth another look. If not, it is this machine's turn to run.
func (c *call) consultRemote() bool {
	if !c.readsRemote() || c.settings.Overwrite {
		return false
	}
	for range maxLeaseRounds {
		if c.fetch() {
			return true
		}
		if !c.awaitLease() {
			break
		}
	}
	if c.tier.conn != nil {
		c.notef("the remote has nothing to use for %s", c.key.Short())
	}
	return false
}

// awaitLease takes the call's lease, or waits for the machine that has it. It
// reports whether to look at the remote again: that machine may have stored the
// result, even in the moment before we asked.
func (c *call) awaitLease() bool {
	// A call that didn't wait for this machine's holder mustn't wait for that holder's lease.
	ourTurn := c.held != nil || c.settings.ReadOnly && !c.locks.Held(lock.Running, c.key)
	if !ourTurn || c.tier.lease != nil || c.reach() == nil {
		return false
	}
	ctx, giveUp := context.WithCancelCause(context.Background())
	defer giveUp(nil)
	var err error
	var finished bool
	again := true
	if c.writesRemote() {
		c.tier.lease, finished, err = c.tier.conn.Acquire(ctx, c.key, c.waitingFor(giveUp))
	} else {
		finished, err = c.tier.conn.Await(ctx, c.key, c.waitingFor(giveUp))
		again = finished
	}
	c.turn.outwaited = c.turn.outwaited || finished
	switch {
	case err == nil:
		return again
	case ctx.Err() != nil || errors.Is(err, errors.ErrUnsupported):
		c.notef("not waiting for other machines: %v", err)
	default:
		c.remoteFault(err)
	}
	return false
}

// waitingFor returns what a call does at each look at another's lease.
func (c *call) waitingFor(giveUp context.CancelCauseFunc) func(holder string) {
	if c.waitingSince.IsZero() {
		c.waitingSince = time.Now()
	}
	noted, noticed := false, false
	return func(holder string) {
		waited := time.Since(c.waitingSince)
		switch timeout := c.settings.WaitTimeout; {
		case c.turn.outwaited:
			giveUp(errors.New(waitedOnce))
		case len(enclosingKeys()) > 0:
			// No machine can see a cycle of nested calls that passes through another.
			giveUp(errors.New("this call is nested in another"))
		case c.input.Waiting():
			giveUp(errors.New("bytes have arrived on standard input"))
		case timeout.Set && waited >= timeout.Duration:
			giveUp(errors.New("--wait-timeout has passed"))
		case !noted:
			noted = true
			c.notef("waiting for %s, which is running this call", holder)
		case !noticed && waited >= waitNotice && proc.IsTerminal(os.Stderr) && !c.settings.Verbose:
			noticed = true
			c.report.Warn(fmt.Errorf("waiting for %s, which is running %s", holder, c.name()))
		}
	}
}

func (e *Engine) abandonLease() {
	e.tier.mu.Lock()
	defer e.tier.mu.Unlock()
	if e.tier.lease != nil {
		e.tier.lease.Abandon()
		e.tier.lease = nil
	}
}

func (e *Engine) releaseLease() {
	e.tier.mu.Lock()
	defer e.tier.mu.Unlock()
	if e.tier.lease != nil {
		e.tier.lease.Release()
		e.tier.lease = nil
	}
}
