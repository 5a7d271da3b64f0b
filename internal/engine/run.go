package engine

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace/record"
	"github.com/cachier-cli/cachier/store"
)

// Run answers a call from the cache, or runs its command. An error that comes
// with a zero Exit is cachier's own. With any other Exit the command ended so, and the error says why its output was lost.
func (e *Engine) Run(c call.Call) (proc.Exit, error) {
	if len(c.Args) == 0 {
		return proc.Exit{}, call.Usagef("--key names the result, but run still needs a command", "no command given")
	}
	k, err := e.prepare(c)
	defer k.Stdin.Close() //nolint:staticcheck // There may be a spool even after an error.
	if err == nil {
		k, err = k.ComputeKey(e.cache, e.report)
	}
	switch {
	case err != nil:
		return e.bypass(&k, err)
	case c.Options.Warm:
		return proc.Exit{}, e.warm(&k)
	}
	return e.answer(&k)
}

// answer is the main path of a call that has its key.
func (e *Engine) answer(k *call.Keyed) (proc.Exit, error) {
	t := e.newTurn(k)
	defer t.end()
	l := e.newLookup(k, mode{takesStale: k.Options.NextTime, audits: rand.Float64()*100 < k.Options.Audit})
	h, err := l.awaitHit(t)
	if err != nil {
		return proc.Exit{}, err
	}
	if h != nil && h.audited {
		return e.audit(k, t, h)
	}
	if h != nil {
		t.end() // A slow reader must not keep others waiting.
		defer e.warnIfNothingCounts(k, h)
		return e.replay(k, h)
	}

	l.logMiss()
	r, err := e.execute(k, t, l)
	if err != nil {
		t.giveUp()
		return e.bypass(k, err)
	}
	if err := e.storeRun(k, t, r, k.NewEntry(noAgeLimits)); err != nil {
		e.logNotStored(k, store.NotStored, err)
	}
	return r.Exit, r.WriteErr
}

// awaitHit returns a hit, from this cache or from the remote. It returns none once it is this call's turn to run the command.
func (l *lookup) awaitHit(t *turn) (*hit, error) {
	h, err := l.local()
	// The second look matters, because whoever held the lock may have just stored this result.
	for ourTurn := false; h == nil && err == nil && !ourTurn; {
		ourTurn = t.take()
		if !ourTurn {
			l.forgetRefusals()
		}
		h, err = l.local()
	}
	if h != nil || err != nil || !l.asksRemote() {
		return h, err
	}
	// A call that loses this many races for the lease runs without one.
	const rounds = 16
	for range rounds {
		if h, err := l.fetch(t.remote); h != nil || err != nil {
			return h, err
		}
		if lookAgain := t.takeLease(); !lookAgain {
			break
		}
	}
	if t.remote.Connected() {
		l.report.Notef("the remote has nothing to use for %s", l.call.Key.Short())
	}
	return nil, nil
}

// bypass runs the command as if cachier weren't there. If why is a mistake in the call, it returns that instead.
func (e *Engine) bypass(k *call.Keyed, why error) (proc.Exit, error) {
	// A build's options were checked before it began, so for a step they only don't fit this one program.
	if call.IsUsage(why) && k.Step == nil {
		return proc.Exit{}, why
	}
	e.note(func(o *Outcome) { o.NotStored = why })
	outcome := "running uncached"
	if k.Options.Warm {
		outcome = "nothing to warm"
	}
	if is[call.SkipError](why) || k.Step != nil && is[*record.RefusalError](why) {
		e.report.Notef("%s: %v", outcome, why)
	} else {
		e.report.Fault(fmt.Errorf("%s: %w", outcome, why))
	}
	if !is[call.SkipError](why) || is[UnprovenError](why) {
		e.log(k, store.NotStored, why.Error())
	}
	if k.Options.Warm {
		return proc.Exit{}, nil
	}
	command, err := commandOf(k)
	if err != nil {
		return proc.Exit{}, err
	}
	// A run that may write declared outputs must stay in sight of other runs, so this process must live on.
	if k.Stdin.Relayed || len(k.Outputs) > 0 && k.Snapshot != nil {
		result, err := k.Host.Run(command)
		return result.Exit, errors.Join(err, result.WriteErr)
	}
	return k.Host.Exec(command)
}
