package proof

import (
	"cmp"
	"time"

	"github.com/cachier-cli/cachier/internal/entry"
)

// Setting is where and when a step runs.
type Setting struct {
	Now time.Time
	// Zone is the step's own time zone.
	Zone                       *time.Location
	Host, User, Home, Checkout string
}

// Circumstances returns the setting as a proof keeps it. No value is empty.
func (s Setting) Circumstances() entry.Circumstances {
	const month, unset = "2006-01", "-"
	utc, local := s.Now.UTC(), s.Now.In(s.Zone)
	return entry.Circumstances{
		entry.UTCMonth: utc.Format(month), entry.LocalMonth: local.Format(month),
		entry.UTCDay: utc.Format(time.DateOnly), entry.LocalDay: local.Format(time.DateOnly),
		entry.Host: cmp.Or(s.Host, unset), entry.User: cmp.Or(s.User, unset), entry.Home: cmp.Or(s.Home, unset), entry.CheckoutPath: cmp.Or(s.Checkout, unset),
	}
}

// Phrase names a value of a circumstance that a proof has not seen, to follow "it is not proven".
func Phrase(c entry.Circumstance) string {
	return [...]string{
		entry.UTCMonth: "in this month", entry.LocalMonth: "in this month", entry.UTCDay: "on this day", entry.LocalDay: "on this day",
		entry.Host: "on this host", entry.User: "for this user", entry.Home: "with this home", entry.CheckoutPath: "in this checkout",
	}[c]
}
