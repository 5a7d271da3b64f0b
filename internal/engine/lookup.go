package engine

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/store"
)

// hit is an entry that has passed every check.
type hit struct {
	store.Found
	streams *artifacts.Playback
	stale   *Reason // nil if it is fresh
}

// miss is what a call has learnt from the entries that didn't answer it.
type miss struct {
	// reason is nil if there was no entry.
	reason *Reason
	// refused is when an entry that couldn't be delivered was stored, to spare it a second try.
	refused time.Time
	remote  remoteMiss
	// damaged lists the entries that could not be read.
	damaged []digest.Key
	// nearest is a traced entry whose observations don't hold.
	nearest candidate
	// unheld lists all such entries, to spare them a second look if no other has come.
	unheld []digest.Key
}

func (m miss) isDamage() bool { return m.reason != nil && m.reason.Kind == ReasonDamage }

// A delivery does what a subcommand wants done with an entry's outputs.
type delivery func(*keyedCall, candidate) error

func leaveOutputs(*keyedCall, candidate) error { return nil }

// lookup returns a hit from the local cache, or else adds to what was known of the miss.
func (e *Engine) lookup(k *keyedCall, deliver delivery, m miss) (*hit, miss, error) {
	found, why, m := e.find(k, m)
	if found.Entry != nil && found.Stored.Equal(m.refused) {
		return nil, m, nil
	}
	return e.try(k, deliver, found, why, m)
}

// find returns the call's entry, if it has one, and why that can't answer, if it can't.
// A traced call's key leads to several entries, and the one whose observations hold is its own.
func (e *Engine) find(k *keyedCall, m miss) (best candidate, why *Reason, _ miss) {
	if k.Options.Overwrite {
		return best, &Reason{Kind: ReasonSetting, Name: "overwrite", Text: "--overwrite was given"}, m
	}
	defer e.cache.NoticeReset()
	defer e.report.Busy("hashing")()
	keys, fault := e.entryKeys(k)
	if m.unheld != nil && slices.Equal(keys, m.unheld) {
		return best, nil, m
	}
	m.damaged, m.nearest, m.unheld = nil, candidate{}, nil
	tree := e.newTree(k)
	for _, key := range keys {
		stored, err := e.cache.Index.Lookup(key)
		if err == nil && tree.RulesOut(stored.Trace) {
			m.unheld = append(m.unheld, key)
			continue
		}
		var found candidate
		if err == nil {
			found, err = k.candidate(stored, tree)
		}
		switch {
		case errors.Is(err, store.ErrNotFound), errors.Is(err, store.ErrReset):
		case errors.Is(err, store.ErrDamaged):
			m.damaged, fault = append(m.damaged, key), err
		case err != nil:
			fault = err
		case !found.holds():
			m.nearest, m.unheld = cmp.Or(m.nearest, found), append(m.unheld, key)
		default:
			if against := k.judge(found.Entry); against == nil {
				return found, nil, m
			} else if why == nil || against.stale && !why.stale {
				best, why = found, against
			}
		}
	}
	switch {
	case why != nil, fault == nil, errors.Is(fault, store.ErrReset):
	case m.damaged != nil:
		why = &Reason{Kind: ReasonDamage, Name: store.Files(e.cache.Dir)[0], Text: fault.Error(), key: m.damaged[0]}
	default:
		why = &Reason{Kind: ReasonFault, Text: fmt.Sprintf("reading the index: %v", fault)}
	}
	return best, why, m
}

// judge says why an entry can't answer the call, if it can't or is stale.
func (k *keyedCall) judge(e *entry.Entry) *Reason {
	if why := cmp.Or(k.ofAnotherCheckout(e), k.matchedLess(e)); why != nil {
		return why
	}
	switch {
	case !k.Options.CacheExit.Contains(e.Exit):
		return &Reason{Kind: ReasonExit, Name: fmt.Sprint(e.Exit), Text: fmt.Sprintf("the entry's exit code %d is not in --cache-exit", e.Exit)}
	case k.stdin.live() && !e.IgnoresStdin:
		return &Reason{Kind: ReasonStdin, Text: "standard input is live, and the command is not known to ignore it"}
	}
	if old := cache.Expired(e.Fresh(), k.freshness(e.Freshness)); old != nil {
		return &Reason{Kind: ReasonAge, Name: old.Limit, Text: old.Text, stale: old.OnlyStale}
	}
	return nil
}

// takes reports whether the call makes do with an entry, given what judge said.
func (k *keyedCall) takes(why *Reason) bool { return why == nil || why.stale && k.takesStale }

var forEver = entry.Freshness{StaleAfter: entry.Never, MaxAge: entry.Never}

// freshness is the caller's limits, and the given ones where the caller has none.
func (c *Call) freshness(f entry.Freshness) entry.Freshness {
	s := c.Options
	if s.StaleAfter.Set {
		f.StaleAfter = s.StaleAfter.Duration
	}
	if s.MaxAge.Set {
		f.MaxAge = s.MaxAge.Duration
	}
	f.NextTime = s.NextTime
	return f
}

// try delivers an entry, unless there is none or why rules it out. Its errors
// are damage under --strict, and a restore that failed half way.
func (e *Engine) try(k *keyedCall, deliver delivery, found candidate, why *Reason, m miss) (*hit, miss, error) {
	if found.Entry != nil && k.takes(why) {
		streams, err := e.openStreams(found.Found)
		if err == nil {
			if err = deliver(k, found); err == nil {
				return &hit{found.Found, streams, why}, m, nil
			}
			streams.Close()
		}
		if isHalfDone(err) {
			return nil, m, hint.With(err, "see to the files that it changes, then run it with --overwrite")
		}
		m.refused, why = found.Stored, e.undeliverable(k, found.Entry, err)
	}
	if why == nil {
		return nil, m, nil
	}
	m.reason = why
	return nil, m, e.noteFault(k, why)
}

// openStreams checks an entry's streams. Of one from outside, the digest doesn't vouch for the form.
func (e *Engine) openStreams(found store.Found) (*artifacts.Playback, error) {
	streams, err := e.cache.Blobs.OpenStreams(found.Streams)
	if err == nil && found.Foreign {
		if err = streams.Play(func(artifacts.Stream, []byte) error { return nil }); err != nil {
			streams.Close()
		}
	}
	return streams, err
}

// undeliverable turns the error of a restore into the reason for a miss.
func (e *Engine) undeliverable(k *keyedCall, of *entry.Entry, err error) *Reason {
	if conflict, ok := errors.AsType[*artifacts.ConflictError](err); ok {
		name := k.place.Name(conflict.Path)
		return &Reason{Kind: ReasonOutputEdited, Name: name, Text: fmt.Sprintf("output %q %v", name, conflict.Cause)}
	}
	if old, ok := errors.AsType[mayNameCheckoutError](err); ok {
		return &Reason{Kind: ReasonFormat, Name: old.file, Text: old.Error()}
	}
	damage, ok := errors.AsType[*artifacts.DamageError](err)
	switch {
	case errors.Is(err, artifacts.ErrMalformed):
		return &Reason{Kind: ReasonDamage, Text: err.Error(), key: of.Key}
	case !ok:
		return &Reason{Kind: ReasonFault, Text: fmt.Sprintf("can't restore the outputs: %v", err)}
	case e.cache.Replaced(of):
		return &Reason{Kind: ReasonNoEntry, Text: "the entry was removed while it was being read"}
	}
	return &Reason{Kind: ReasonDamage, Name: damage.Path, Text: damage.Error(), key: of.Key}
}

// noteFault warns of a miss that is the cache's fault. Under --strict, damage is an error.
func (e *Engine) noteFault(k *keyedCall, why *Reason) error {
	if why.Kind == ReasonDamage && k.Options.Strict {
		clear := "cachier clear "
		if k.Options.Memory {
			clear += "--memory "
		}
		e.log(k, store.Miss, why.Text)
		return hint.With(errors.New(why.Text), "remove the entry with: "+clear+why.key.Short())
	}
	if why.Kind == ReasonDamage || why.Kind == ReasonFault {
		e.report.Fault(errors.New(why.Text))
	}
	return nil
}
