//go:build !fakeclock

// Package clock tells the time by which entries age, so that tests can move it.
package clock

import "time"

// Now returns the current time.
func Now() time.Time { return time.Now() }
