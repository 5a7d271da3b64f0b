package protocol

import (
	"strconv"
	"strings"
	"time"
)

// A Cause says what kind of error a Failed reply is. With none, the remote has failed.
type Cause string

// The causes.
const (
	// Refused means that the service won't make this change, though it may go on giving values.
	Refused Cause = "refused"
	// Hidden means that it won't say whether it has the value. Some answer a miss so.
	Hidden Cause = "hidden"
	// Busy means that the same request may well succeed in a moment.
	Busy Cause = "busy"
	// Crowded is Busy for want of connections.
	Crowded Cause = "crowded"
)

// Arg is the argument of a Failed reply. wait is how long the service asks to be left alone.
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
