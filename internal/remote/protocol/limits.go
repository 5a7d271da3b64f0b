package protocol

import (
	"os"
	"strconv"
	"time"
)

// MinRate is the slowest transfer that cachier waits for, in bytes a second. It is half a megabit a
// second, at which 200 MB take nearly an hour.
const MinRate = 64 << 10

// Limits are the user's settings that a helper may need. They are passed in its environment, so
// that a helper that doesn't know them can ignore them.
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

// GivenLimits returns the limits in this process's environment, and whether there are any. The
// first release of cachier passes none.
func GivenLimits() (l Limits, given bool) {
	connections, _ := strconv.Atoi(os.Getenv(connectionsVariable))
	millis, _ := strconv.ParseInt(os.Getenv(timeoutVariable), 10, 64)
	return Limits{connections, time.Duration(millis) * time.Millisecond}, connections > 0
}
