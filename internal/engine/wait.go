package engine

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/lock"
)

const (
	// heldVariable lists the keys of the calls that a process is nested in.
	// Ancestry alone would lose track of a call whose parent has exited.
	heldVariable = "_CACHIER_HELD"

	// waitPoll is how often a waiter asks whether waiting has become unsafe. The lock's release wakes it at once.
	waitPoll = 50 * time.Millisecond
	// waitNotice is when a waiter says what it waits for.
	waitNotice = 2 * time.Second
)

// turn is a call's place among those with its key.
type turn struct {
	// outwaited says that a holder finished while this call waited. If that left
	// it nothing to use, the next is unlikely to, so it waits no more.
	outwaited bool
	// alongside says that this call runs while another holds its key.
	alongside bool
	// finished says that this call's own command ran to its end.
	finished bool
}

const waitedOnce = "this call has waited for one whole run already"

// ended notes how the command ended. One that was stopped says nothing of how the next will fare.
func (c *call) ended(r *run) {
	if c.turn.finished = !r.Interrupted && !r.CutShort && r.Exit.Signal == 0; !c.turn.finished {
		c.stepAside()
	}
}

// stepAside has one waiter take over, as this call's death would.
func (c *call) stepAside() {
	c.held.Release()
	c.abandonLease()
}

// release ends this call's turn, here and on other machines.
func (c *call) release() {
	c.releaseLock()
	c.releaseLease()
}

func (c *call) releaseLock() {
	if c.turn.finished {
		lock.Finish(c.held)
	} else {
		c.held.Release()
	}
}

func enclosingKeys() (keys []digest.Key) {
	for _, text := range strings.Fields(os.Getenv(heldVariable)) {
		if key, err := digest.ParseKey(text); err == nil {
			keys = append(keys, key)
		}
	}
	return keys
}

// childEnviron is the environment, with this call added to those that the command is nested in.
func (c *call) childEnviron() []string {
	return append(userEnviron(), heldVariable+"="+strings.TrimSpace(os.Getenv(heldVariable)+" "+c.key.String()))
}

func (c *call) holder() lock.Holder {
	return lock.Holder{
		Key: c.key, PID: os.Getpid(), Group: proc.Group(), Pipe: c.input.PipeID(),
		Since: time.Now(), Name: c.name(), Command: c.args, Within: enclosingKeys(),
	}
}

// awaitTurn reports whether this call is to run the command, with the lock or
// without. If not, it has waited for another's run to end.
func (c *call) awaitTurn() bool {
	if c.settings.ReadOnly {
		// It stores nothing for others to wait for, but may profit from their run.
		return !c.locks.Held(lock.Running, c.key) || !c.wait()
	}
	var err error
	if c.held, err = c.locks.Try(lock.Running, c.holder()); err != nil {
		c.fault(fmt.Errorf("can't lock the cache: %w", err))
	}
	if c.held != nil || err != nil {
		return true
	}
	c.turn.alongside = !c.wait()
	return c.turn.alongside
}

// wait reports whether it waited until the key was free.
func (c *call) wait() bool {
	// Runs that write the same files take turns, or one could store another's half-written work.
	if c.turn.outwaited && len(c.outputs) == 0 && !c.settings.Trace {
		c.notef("not waiting: %s", waitedOnce)
		return false
	}
	me := c.holder()
	if c.waitingSince.IsZero() {
		c.waitingSince = me.Since
	}
	if len(me.Within) > 0 {
		mark, _ := c.locks.Try(lock.Waiting, me)
		defer mark.Release()
	}
	done, poll := c.locks.Done(c.key), time.NewTicker(waitPoll)
	defer poll.Stop()
	var other lock.Holder
	for noticed := false; ; {
		known := other.PID
		other, _ = c.locks.Holder(c.key)
		if why := c.cannotWait(me, other, other.PID != known); why != "" {
			c.notef("not waiting for process %d: %s", other.PID, why)
			return false
		}
		if other.PID != known && other.PID != 0 {
			c.notef("waiting for process %d, which is running this call", other.PID)
		}
		if !noticed && time.Since(c.waitingSince) >= waitNotice && proc.IsTerminal(os.Stderr) && !c.settings.Verbose {
			noticed = true
			c.report.Warn(fmt.Errorf("waiting for process %d, which has been running %s for %s", other.PID, other.Name, rounded(time.Since(other.Since))))
		}
		select {
		case c.turn.outwaited = <-done:
			// That run may have put right whatever kept the entry from being restored.
			c.refused = time.Time{}
			return true
		case <-poll.C:
		}
	}
}

// cannotWait gives the reason to run now, if there is one. Most are ways in
// which the holder could be waiting for us.
func (c *call) cannotWait(me, other lock.Holder, isNew bool) string {
	switch timeout := c.settings.WaitTimeout; {
	case slices.Contains(me.Within, c.key) || isNew && other.PID != 0 && proc.IsDescendantOf(other.PID):
		return "this call is nested in it"
	case c.input.Waiting():
		return "bytes have arrived on standard input"
	case other.Group == me.Group && other.Pipe != 0 && other.Pipe != me.Pipe:
		return "it may be reading this call's output"
	case len(me.Within) > 0 && c.locks.Cycle(me):
		return "it waits for a call that this one is nested in"
	case timeout.Set && time.Since(c.waitingSince) >= timeout.Duration:
		return "--wait-timeout has passed"
	}
	return ""
}
