package engine

import (
	"fmt"
	"time"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/units"
)

// clockSkew is how far ahead of us another machine's clock may plausibly be.
const clockSkew = 5 * time.Minute

var forEver = entry.Freshness{StaleAfter: entry.Never, MaxAge: entry.Never}

// freshness is the caller's limits, and the given ones where the caller has none.
func (e *Engine) freshness(f entry.Freshness) entry.Freshness {
	s := e.settings
	if s.StaleAfter.Set {
		f.StaleAfter = s.StaleAfter.Duration
	}
	if s.MaxAge.Set {
		f.MaxAge = s.MaxAge.Duration
	}
	f.NextTime = s.NextTime
	return f
}

// judgeAge says why an entry is too old, if it is, and whether it is only stale.
func judgeAge(since time.Time, f entry.Freshness) (why *Reason, stale bool) {
	age := clock.Now().Sub(since)
	past := func(limit time.Duration) bool { return limit != entry.Never && max(age, 0) >= limit }
	older := func(flag string, limit time.Duration) *Reason {
		return &Reason{Kind: ReasonAge, Name: flag, Text: fmt.Sprintf("the entry is %s old, past --%s %s", rounded(age), flag, units.FormatDuration(limit))}
	}
	switch {
	case past(f.MaxAge):
		return older("max-age", f.MaxAge), false
	case age < -clockSkew:
		// Its true age is unknown, so it can't be shown to be within a --max-age.
		return &Reason{Kind: ReasonAge, Name: "future", Text: fmt.Sprintf("the entry is dated %s in the future", rounded(-age))}, f.MaxAge == entry.Never
	case past(f.StaleAfter):
		return older("stale-after", f.StaleAfter), true
	}
	return nil, false
}

func rounded(d time.Duration) string { return units.Rounded(max(d, 0)) }
