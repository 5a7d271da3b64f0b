package engine

import (
	"errors"
	"fmt"
	"time"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/store"
)

// Run answers a call from the cache, or runs its command. An error that comes
// with a zero Exit is cachier's own; otherwise the Exit stands as well.
func (e *Engine) Run(call Call) (proc.Exit, error) {
	if len(call.Args) == 0 {
		return proc.Exit{}, usage("--key names the result, but run still needs a command", "no command given")
	}
	k, err := e.prepare(call)
	defer k.stdin.spool.Close() //nolint:staticcheck // prepare may leave one even with an error
	if err == nil {
		k, err = e.computeKey(k)
	}
	switch {
	case err != nil:
		return e.bypass(&k, err)
	case call.Options.Warm:
		return proc.Exit{}, e.warm(&k)
	}
	return e.answer(&k)
}

// answer is the main path.
func (e *Engine) answer(k *keyedCall) (proc.Exit, error) {
	t := e.newTurn(k)
	defer t.end()
	h, m, err := e.awaitHit(k, t, e.restore)
	if err != nil {
		return proc.Exit{}, err
	}
	if h != nil {
		t.end() // a slow reader must not keep others waiting
		defer e.noteUnwatched(k, h)
		return e.replay(k, h)
	}
	e.noteMiss(k, m)
	r, err := e.execute(k, t, m)
	if err != nil {
		t.end()
		return e.bypass(k, err)
	}
	if err := e.keep(k, t, r, k.newEntry(forEver)); err != nil {
		e.noteNotStored(k, store.NotStored, err)
	}
	return r.Exit, r.WriteErr
}

// awaitHit returns a hit or else, once it is this call's turn to run, why there is none.
func (e *Engine) awaitHit(k *keyedCall, t *turn, deliver delivery) (*hit, miss, error) {
	h, m, err := e.lookup(k, deliver, miss{})
	// The second look matters: whoever held the lock may have just stored this result.
	for ours := false; h == nil && err == nil && !ours; {
		if ours = t.take(); !ours {
			m.refused, m.unheld = time.Time{}, nil // that run may have put right what kept an entry from being used
		}
		h, m, err = e.lookup(k, deliver, m)
	}
	if h != nil || err != nil || !e.asksRemote(k) {
		return h, m, err
	}
	// A call that loses this many races for the lease runs without one.
	const rounds = 16
	for range rounds {
		if h, m, err = e.fetch(k, t.remote, deliver, m); h != nil || err != nil {
			return h, m, err
		}
		if !t.takeLease() {
			break
		}
	}
	if t.remote.Connected() {
		e.report.Notef("the remote has nothing to use for %s", k.key.Short())
	}
	return nil, m, nil
}

// bypass runs the command as if cachier weren't there, unless why is a mistake in the call.
func (e *Engine) bypass(k *keyedCall, why error) (proc.Exit, error) {
	if isUsage(why) && k.Step == nil { // the build's options were checked, so they only don't fit this step
		return proc.Exit{}, why
	}
	outcome := "running uncached"
	if k.Options.Warm {
		outcome = "nothing to warm"
	}
	if is[skipReason](why) {
		e.report.Notef("%s: %v", outcome, why)
	} else {
		e.report.Fault(fmt.Errorf("%s: %w", outcome, why))
		e.log(k, store.NotStored, why.Error())
	}
	if k.Options.Warm {
		return proc.Exit{}, nil
	}
	command, err := k.command()
	if err != nil {
		return proc.Exit{}, err
	}
	if k.stdin.relayed {
		result, err := k.Host.Run(command)
		return result.Exit, errors.Join(err, result.WriteErr)
	}
	return k.Host.Exec(command)
}

func (k *keyedCall) event(kind store.EventKind, reason string) store.Event {
	return store.Event{Time: clock.Now(), Kind: kind, Key: k.key, Name: k.name(), Profile: k.Options.Profile, Reason: reason}
}

// log puts an event of a call in the log, if the cache is open.
func (e *Engine) log(k *keyedCall, kind store.EventKind, reason string) {
	if e.cache.Index != nil {
		e.cache.Index.Note(k.event(kind, reason))
	}
}
