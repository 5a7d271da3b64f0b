package cache

import (
	"fmt"
	"time"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/units"
)

// clockSkew is how far ahead of us another machine's clock may plausibly be.
const clockSkew = 5 * time.Minute

// Expiry is why an entry is too old.
type Expiry struct {
	Limit string // "max-age", "stale-after" or "future"
	Text  string
	// OnlyStale says that --next-time may still use it.
	OnlyStale bool
}

// Expired returns why an entry is too old under the limits f, or nil if it is still fresh. since is the time from which
// its age counts.
func Expired(since time.Time, f entry.Freshness) *Expiry {
	age := clock.Now().Sub(since)
	past := func(limit time.Duration) bool { return limit != entry.Never && max(age, 0) >= limit }
	older := func(flag string, limit time.Duration, onlyStale bool) *Expiry {
		return &Expiry{flag, fmt.Sprintf("the entry is %s old, past --%s %s", units.Rounded(max(age, 0)), flag, units.FormatDuration(limit)), onlyStale}
	}
	switch {
	case past(f.MaxAge):
		return older("max-age", f.MaxAge, false)
	case age < -clockSkew:
		// Its true age is unknown, so it can't be shown to be within a --max-age.
		return &Expiry{"future", fmt.Sprintf("the entry is dated %s in the future", units.Rounded(-age)), f.MaxAge == entry.Never}
	case past(f.StaleAfter):
		return older("stale-after", f.StaleAfter, true)
	}
	return nil
}
