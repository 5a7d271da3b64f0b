package protocol

import (
	"strconv"
	"strings"
	"time"
)

// A Cause says what kind of error a Failed reply reports. An empty or unknown Cause means that the
// remote as a whole has failed.
type Cause string

// The causes.
const (
	// Refused means that the service won't make this change, though reads may still work.
	Refused Cause = "refused"
	// Hidden means that the service won't say whether it has the value. Some services answer every
	// miss that way.
	Hidden Cause = "hidden"
	// Busy means that the same request may well succeed in a moment.
	Busy Cause = "busy"
	// Crowded is like Busy, and says that the service has too many connections.
	Crowded Cause = "crowded"
)

// Arg returns the argument of a Failed reply. wait is how long the service has asked its client to
// wait before a retry, or zero.
func (c Cause) Arg(wait time.Duration) string {
	if c == "" || wait <= 0 {
		return string(c)
	}
	return string(c) + ":" + strconv.FormatInt(wait.Milliseconds(), 10)
}

// ParseCause is the reverse of Arg.
func ParseCause(arg string) (c Cause, wait time.Duration) {
	name, number, _ := strings.Cut(arg, ":")
	millis, _ := strconv.ParseUint(number, 10, 31)
	return Cause(name), time.Duration(millis) * time.Millisecond
}
