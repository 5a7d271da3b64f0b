package proof

import (
	"time"

	"github.com/cachier-cli/cachier/internal/wire"
)

const (
	// driverLife is how long a program is taken for a driver, before it gets another chance to be a step.
	driverLife = 7 * 24 * time.Hour
	// maxIdleRuns is how many runs in a row may leave no result before tracing the program is taken for a waste.
	maxIdleRuns = 3
)

// History is what is remembered of a step from one build to the next, by its program, arguments and directory.
type History struct {
	// WasProven says that the step has been proven on some inputs, so a run with no result only had nothing to do.
	WasProven bool
	// IdleRuns counts the successful runs in a row that left no result.
	IdleRuns int
	// Since is when the program was found to be a driver, and Why is how. Differs is as in a Decision.
	Since   time.Time
	Why     Finding
	Differs string
}

// Finding is what one run has shown of a step.
type Finding uint8

// The findings. Their values are stored.
const (
	// Inconclusive is a run that failed, or that made a result which is not proven yet.
	Inconclusive Finding = iota
	// WasProven is a run that was proven, or a hit of a proven entry.
	WasProven
	// NoResult is a successful run that left nothing to store.
	NoResult
	// Varied is a run that disagreed with an earlier one.
	Varied
	// StartedTools is a run that started a build tool or a test runner.
	StartedTools
)

// After returns the history with one more run.
func (h History) After(f Finding, differs string, now time.Time) History {
	next := History{WasProven: h.WasProven || f == WasProven}
	if f == NoResult && !h.WasProven {
		next.IdleRuns = h.IdleRuns + 1
	}
	if f == Varied || f == StartedTools || next.IdleRuns >= maxIdleRuns {
		next.IdleRuns, next.Since, next.Why, next.Differs = 0, now, f, differs
	}
	return next
}

// IsDriver reports whether the program runs untraced for now.
func (h History) IsDriver(now time.Time) bool {
	return h.Why != Inconclusive && now.Sub(h.Since).Abs() < driverLife
}

// Encode returns the history for DecodeHistory. The zero History is nil.
func (h History) Encode() []byte {
	if h == (History{}) {
		return nil
	}
	var w wire.Writer
	w.Bool(h.WasProven)
	w.Int(int64(h.IdleRuns))
	w.Uint(uint64(h.Why))
	if h.Why != Inconclusive {
		w.Int(h.Since.Unix())
		w.Text(h.Differs[:min(len(h.Differs), 500)])
	}
	return w.Buf
}

// DecodeHistory reads what Encode wrote. Anything else is the zero History.
func DecodeHistory(p []byte) History {
	r := wire.NewReader(p)
	h := History{WasProven: r.Bool(), IdleRuns: int(r.Int()), Why: Finding(r.Uint())}
	if h.Why != Inconclusive {
		h.Since, h.Differs = time.Unix(r.Int(), 0), r.Text()
	}
	if r.Err() != nil {
		return History{}
	}
	return h
}
