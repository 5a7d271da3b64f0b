package engine

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/tier"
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

	waitedOnce = "this call has waited for one whole run already"
)

// turn is a call's place among those with its key, here and on other machines.
// It is the one part of a call that changes.
type turn struct {
	call   *keyedCall
	locks  lock.Dir
	remote *tier.Session
	report cache.Reporter
	since  time.Time

	held *lock.Lock
	// outwaited says that a holder finished while this call waited. If that left
	// it nothing to use, the next is unlikely to, so it waits no more.
	outwaited bool
	// watch is set from just before the run until its result is stored.
	watch *watch
	// finished says that this call's own command ran to its end.
	finished bool
}

func (e *Engine) newTurn(k *keyedCall) *turn {
	return &turn{call: k, locks: e.cache.Locks, remote: e.remote.Begin(), report: e.report, since: time.Now()}
}

// ended notes how the command ended. One that was stopped says nothing of how the next will fare.
func (t *turn) ended(r proc.Result) {
	if t.finished = !r.Interrupted && !r.CutShort && r.Exit.Signal == 0; !t.finished {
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
	if t.watch.end(); t.finished {
		lock.Finish(t.held)
	}
	t.held.Release()
}

// end ends it everywhere. It may be called more than once.
func (t *turn) end() {
	t.unlock()
	t.remote.End()
}

// enclosingKeys returns the keys of the calls that this one is nested in.
func (c *Call) enclosingKeys() (keys []digest.Key) {
	for text := range strings.FieldsSeq(c.Env.Get(heldVariable)) {
		if key, err := digest.ParseKey(text); err == nil {
			keys = append(keys, key)
		}
	}
	return keys
}

// Unnested returns an environment without what an enclosing call added to it.
func Unnested(env proc.Env) proc.Env { return env.Without(heldVariable) }

// nestedEnv is the environment, with this call added to those that the command is nested in.
func (k *keyedCall) nestedEnv() proc.Env {
	return k.commandEnv().With(heldVariable, strings.TrimSpace(k.Env.Get(heldVariable)+" "+k.key.String()))
}

func (k *keyedCall) holder() lock.Holder {
	return lock.Holder{
		Key: k.key, PID: k.Caller.PID, Group: k.Caller.Group, Pipe: k.stdin.PipeID(),
		Since: time.Now(), Name: k.name(), Command: k.Args, Within: k.enclosingKeys(),
	}
}

// take reports whether this call is to run the command, with the lock or
// without. If not, it has waited for another's run to end.
func (t *turn) take() bool {
	if t.call.Options.ReadOnly {
		// It stores nothing for others to wait for, but may profit from their run.
		return !t.locks.Held(lock.Running, t.call.key) || !t.wait()
	}
	var err error
	me := t.call.holder()
	me.Successor = t.outwaited
	if t.held, err = t.locks.Try(lock.Running, me); err != nil {
		t.report.Fault(fmt.Errorf("can't lock the cache: %w", err))
	}
	if t.held != nil || err != nil {
		return true
	}
	return !t.wait()
}

// wait reports whether it waited until the key was free.
func (t *turn) wait() bool {
	k, me := t.call, t.call.holder()
	// Runs that write the same files take turns, or one could store another's half-written work.
	if t.outwaited && len(k.outputs) == 0 && !k.Options.Trace {
		t.report.Notef("not waiting: %s", waitedOnce)
		return false
	}
	if len(me.Within) > 0 {
		mark, _ := t.locks.Try(lock.Waiting, me)
		defer mark.Release()
	}
	done, poll := t.locks.Done(k.key), time.NewTicker(waitPoll)
	defer poll.Stop()
	for known, noticed := 0, false; ; {
		other, _ := t.locks.Holder(k.key)
		if other.Successor && other.Since.After(t.since) && !t.outwaited {
			t.outwaited = true // a quicker waiter took the key before this one saw it free
			return true
		}
		isNew := other.PID != known && other.PID != 0
		why := cmp.Or(mayDeadlock(me, other, isNew && proc.IsAncestor(other.PID, me.PID)), t.impatience())
		if why == "" && len(me.Within) > 0 && t.locks.Cycle(me) {
			why = "it waits for a call that this one is nested in"
		}
		if why != "" {
			t.report.Notef("not waiting for process %d: %s", other.PID, why)
			return false
		}
		if known = other.PID; isNew {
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

// impatience gives the reason to wait no longer for anyone, if there is one.
func (t *turn) impatience() string {
	switch timeout := t.call.Options.WaitTimeout; {
	case t.call.Step.gone():
		return "the step was killed"
	case t.call.stdin.Waiting():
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
	if t.held == nil && (!k.Options.ReadOnly || t.locks.Held(lock.Running, k.key)) {
		return false
	}
	noted, noticed := false, false
	again, finished := t.remote.AwaitLease(k.key, func(holder string) error {
		switch why := t.impatience(); {
		case t.outwaited:
			return errors.New(waitedOnce)
		case len(k.enclosingKeys()) > 0:
			// No machine can see a cycle of nested calls that passes through another.
			return errors.New("this call is nested in another")
		case why != "":
			return errors.New(why)
		case !noted:
			noted = true
			t.report.Notef("waiting for %s, which is running this call", holder)
		case !noticed && t.worthNotice():
			noticed = true
			t.report.Warn(fmt.Errorf("waiting for %s, which is running %s", holder, k.name()))
		}
		return nil
	})
	t.outwaited = t.outwaited || finished
	return again
}
