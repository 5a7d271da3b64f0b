package units

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

const (
	day   = 24 * time.Hour
	week  = 7 * day
	month = 30 * day
	year  = 365 * day

	// Never is the longest duration, which the word "never" stands for. It is
	// a century, so that it can be added to any date without overflow.
	Never = 100 * year
)

// Optional is a duration that may be absent, which is not the same as zero.
type Optional struct {
	Duration time.Duration
	Set      bool
}

// Some returns d as a duration that is present.
func Some(d time.Duration) Optional { return Optional{Duration: d, Set: true} }

// String formats o as FormatDuration does, or returns "" if o is absent.
func (o Optional) String() string {
	if !o.Set {
		return ""
	}
	return FormatDuration(o.Duration)
}

// ParseDuration reads a duration such as 500ms, 1h30m, "1hour 30min", 2d, 1w,
// 6mo, 1y or "never", in any letter case. A bare number is seconds.
func ParseDuration(text string) (time.Duration, error) {
	rest := strings.ToLower(strings.TrimSpace(text))
	if rest == "never" || rest == "forever" {
		return Never, nil
	}
	if _, unit, ok := cutNumber(rest); ok && unit == "" {
		rest += "s"
	}
	var total time.Duration
	for {
		n, after, ok := cutNumber(rest)
		after = strings.TrimSpace(after)
		rest = strings.TrimLeft(after, "abcdefghijklmnopqrstuvwxyzµ")
		unit := durationUnit(after[:len(after)-len(rest)])
		if !ok || unit == 0 {
			return 0, fmt.Errorf("%q is not a duration: write it like 500ms, 90s, 1h30m, 2d or 1w", text)
		}
		part, ok := n.times(int64(unit))
		if !ok || time.Duration(part) > Never-total {
			return 0, fmt.Errorf("duration %q is over 100 years: write \"never\" for no limit", text)
		}
		total += time.Duration(part)
		rest = strings.TrimSpace(rest)
		if rest == "" {
			return total, nil
		}
	}
}

func durationUnit(name string) time.Duration {
	switch name {
	case "ns":
		return time.Nanosecond
	case "us", "µs":
		return time.Microsecond
	case "ms", "msec", "msecs", "millisecond", "milliseconds":
		return time.Millisecond
	case "s", "sec", "secs", "second", "seconds":
		return time.Second
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute
	case "h", "hr", "hrs", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return day
	case "w", "wk", "week", "weeks":
		return week
	case "mo", "month", "months":
		return month
	case "y", "yr", "yrs", "year", "years":
		return year
	}
	return 0
}

// FormatDuration formats d so that ParseDuration returns the same value: 1d, 1h30m, 500ms.
func FormatDuration(d time.Duration) string {
	if d >= Never {
		return "never"
	}
	if d <= 0 {
		return "0s"
	}
	text := ""
	for _, name := range [...]string{"d", "h", "m", "s", "ms", "us", "ns"} {
		if unit := durationUnit(name); d >= unit {
			text += strconv.FormatInt(int64(d/unit), 10) + name
			d %= unit
		}
	}
	return text
}

// Rounded formats d for display, to about two figures: 12ms, 1.5s, 3m20s, 2d4h.
func Rounded(d time.Duration) string {
	switch {
	case d < time.Second:
		return FormatDuration(d.Round(time.Millisecond))
	case d < 10*time.Second:
		return d.Round(100 * time.Millisecond).String()
	case d < 10*time.Minute:
		return FormatDuration(d.Round(time.Second))
	case d < 10*time.Hour:
		return FormatDuration(d.Round(time.Minute))
	case d < 10*day:
		return FormatDuration(d.Round(time.Hour))
	}
	return FormatDuration(d.Round(day))
}
