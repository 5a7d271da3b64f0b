package protocol

import (
	"os"
	"strconv"
	"time"
)

// MinRate, in bytes a second, is the line between a slow transfer and one that
// crawls: at half a megabit, 200 MB take an hour.
const MinRate = 64 << 10

// Limits are the user's settings that a helper has a use for. They go in its
// environment, where one that doesn't know of them is not disturbed.
type Limits struct {
	Connections int
	Timeout     time.Duration
}

const (
	connectionsVariable = "_CACHIER_CONNECTIONS"
	timeoutVariable     = "_CACHIER_TIMEOUT_MS"
)

// Environ returns the variables that pass l to a helper.
func (l Limits) Environ() []string {
	return []string{
		connectionsVariable + "=" + strconv.Itoa(l.Connections),
		timeoutVariable + "=" + strconv.FormatInt(l.Timeout.Milliseconds(), 10),
	}
}

// GivenLimits returns the limits that this process was passed. The first release passes none.
func GivenLimits() (l Limits, given bool) {
	connections, _ := strconv.Atoi(os.Getenv(connectionsVariable))
	millis, _ := strconv.ParseInt(os.Getenv(timeoutVariable), 10, 64)
	return Limits{connections, time.Duration(millis) * time.Millisecond}, connections > 0
}
