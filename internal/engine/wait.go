package engine

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/overlap"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/tier"
	"github.com/cachier-cli/cachier/lock"
)

const (
	// waitPoll is how often a waiter asks whether waiting has become unsafe. The lock's release wakes it at once.
	waitPoll = 50 * time.Millisecond
	// waitNotice is when a waiter says what it waits for.
	waitNotice = 2 * time.Second

	waitedOnce = "this call has waited for one whole run already"
)

// turn is a call's place in line among the calls with its key. Only one of them at a time should run the command: on
// this machine the key's lock decides, and between machines the remote's lease. The others wait, and then look again.
type turn struct {
	call   *call.Keyed
	locks  lock.Dir
	remote *tier.Session
	report cache.Reporter
	since  time.Time

	held *lock.Lock
	// outwaited says that a holder finished while this call waited. If that run left nothing
	// to replay, the next is unlikely to, so this call waits no more.
	outwaited bool
	// guard looks out for other writers, from just before the run until its result is stored.
	guard *overlap.Guard
	// finished says that this call's own command ran to its end.
	finished bool
	// publishesLater says that the session with the remote, and its lease, last until Outcome.Publish.
	publishesLater bool
}

func (e *Engine) newTurn(k *call.Keyed) *turn {
	return &turn{call: k, locks: e.cache.Locks, remote: e.remote.Begin(), report: e.report, since: time.Now()}
}

// ended notes how the command ended. A run that was stopped says nothing of how the next will fare, so a waiter takes over.
func (t *turn) ended(r proc.Result) {
	t.finished = !r.Interrupted && !r.CutShort && r.Exit.Signal == 0
	if !t.finished {
		t.stepAside()
	}
}

// stepAside has one waiter take over, as this call's death would.
func (t *turn) stepAside() {
	t.held.Release()
	t.remote.AbandonLease()
}

// unlock ends the turn on this machine.
func (t *turn) unlock() {
	t.guard.End()
	if t.finished {
		lock.Finish(t.held)
	}
	t.held.Release()
}

// giveUp lets the next call have its turn, while this call goes on to run its command uncached.
func (t *turn) giveUp() {
	t.held.Release()
	t.remote.End()
	if len(t.call.Outputs) == 0 {
		t.guard.End()
	}
}

// end ends the turn on every machine. It may be called more than once.
func (t *turn) end() {
	t.unlock()
	if !t.publishesLater {
		t.remote.End()
	}
}

func holderOf(k *call.Keyed) lock.Holder {
	return lock.Holder{
		Key: k.Key, PID: k.Caller.PID, Group: k.Caller.Group, Pipe: k.Stdin.PipeID(),
		Since: time.Now(), Name: k.Name(), Command: k.Args, Within: k.EnclosingKeys(),
	}
}

// take reports whether this call is to run the command, with the lock or
// without. If not, it has waited for another's run to end.
func (t *turn) take() bool {
	if t.call.Options.ReadOnly {
		// It stores nothing for others to wait for, but may profit from their run.
		return !t.locks.Held(lock.Running, t.call.Key) || !t.wait()
	}
	var err error
	me := holderOf(t.call)
	me.Successor = t.outwaited
	if t.held, err = t.locks.Try(lock.Running, me); err != nil {
		t.report.Fault(fmt.Errorf("can't lock the cache: %w", err))
	}
	if t.held != nil || err != nil {
		return true
	}
	return !t.wait()
}

// neverWaits reports whether the call is a step with no --wait-timeout. A build's programs may need each other, so
// two builds that each waited for one of the other's steps could wait for ever.
func (t *turn) neverWaits() bool { return t.call.Step != nil && !t.call.Options.WaitTimeout.Set }

// wait reports whether it waited until the key was free.
func (t *turn) wait() bool {
	k, me := t.call, holderOf(t.call)
	if t.neverWaits() {
		return false
	}
	// Runs that write the same files take turns, or one could store another's half-written work.
	if t.outwaited && len(k.Outputs) == 0 && !k.Options.Trace {
		t.report.Notef("not waiting: %s", waitedOnce)
		return false
	}
	if len(me.Within) > 0 {
		mark, _ := t.locks.Try(lock.Waiting, me)
		defer mark.Release()
	}
	done, poll := t.locks.Done(k.Key), time.NewTicker(waitPoll)
	defer poll.Stop()
	for known, noticed := 0, false; ; {
		other, _ := t.locks.Holder(k.Key)
		if other.Successor && other.Since.After(t.since) && !t.outwaited {
			t.outwaited = true // a quicker waiter took the key before this one saw it free
			return true
		}
		isNew := other.PID != known && other.PID != 0
		why := cmp.Or(mayDeadlock(me, other, isNew && proc.IsAncestor(other.PID, me.PID)), t.reasonToStop())
		if why == "" && len(me.Within) > 0 && t.locks.Cycle(me) {
			why = "it waits for a call that this one is nested in"
		}
		if why != "" {
			t.report.Notef("not waiting for process %d: %s", other.PID, why)
			return false
		}
		known = other.PID
		if isNew {
			t.report.Notef("waiting for process %d, which is running this call", other.PID)
		}
		if !noticed && t.worthNotice() {
			noticed = true
			t.report.Warn(fmt.Errorf("waiting for process %d, which has been running %s for %s", other.PID, other.Name, rounded(time.Since(other.Since))))
		}
		select {
		case t.outwaited = <-done:
			return true
		case <-poll.C:
		}
	}
}

// mayDeadlock says how a holder could be waiting for the call that would wait for it.
func mayDeadlock(me, holder lock.Holder, isAncestor bool) string {
	switch {
	case isAncestor || slices.Contains(me.Within, me.Key):
		return "this call is nested in it"
	case holder.PID == me.PID:
		return "it is a step of the same build"
	case holder.Group == me.Group && holder.Pipe != 0 && holder.Pipe != me.Pipe:
		return "it may be reading this call's output"
	}
	return ""
}

// reasonToStop gives the reason to wait no longer for anyone, if there is one.
func (t *turn) reasonToStop() string {
	switch timeout := t.call.Options.WaitTimeout; {
	case t.call.Step.IsGone():
		return "the step was killed"
	case t.call.Stdin.Waiting():
		return "bytes have arrived on standard input"
	case timeout.Set && time.Since(t.since) >= timeout.Duration:
		return "--wait-timeout has passed"
	}
	return ""
}

func (t *turn) worthNotice() bool {
	return time.Since(t.since) >= waitNotice && t.call.Step == nil && proc.IsTerminal(t.call.Streams.Err) && !t.call.Options.Verbose
}

// takeLease takes the call's lease, or waits for the machine that has it. It
// reports whether the remote is worth another look.
func (t *turn) takeLease() bool {
	k := t.call
	// A call that didn't wait for this machine's holder mustn't wait for that holder's lease.
	if t.neverWaits() || t.held == nil && (!k.Options.ReadOnly || t.locks.Held(lock.Running, k.Key)) {
		return false
	}
	noted, noticed := false, false
	again, finished := t.remote.AwaitLease(k.Key, func(holder string) error {
		switch why := t.reasonToStop(); {
		case t.outwaited:
			return errors.New(waitedOnce)
		case len(k.EnclosingKeys()) > 0:
			// No machine can see a cycle of nested calls that passes through another.
			return errors.New("this call is nested in another")
		case why != "":
			return errors.New(why)
		case !noted:
			noted = true
			t.report.Notef("waiting for %s, which is running this call", holder)
		case !noticed && t.worthNotice():
			noticed = true
			t.report.Warn(fmt.Errorf("waiting for %s, which is running %s", holder, k.Name()))
		}
		return nil
	})
	t.outwaited = t.outwaited || finished
	return again
}
