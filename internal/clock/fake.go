//go:build fakeclock

package clock

import (
	"os"
	"time"
)

// Now returns the current time, shifted by the duration in FAKE_CLOCK_SHIFT.
// Only the binary that the tests build has this version.
func Now() time.Time {
	shift, _ := time.ParseDuration(os.Getenv("FAKE_CLOCK_SHIFT"))
	return time.Now().Add(shift)
}
