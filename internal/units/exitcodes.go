package units

import (
	"fmt"
	"math"
	"runtime"
	"strconv"
	"strings"
)

// ExitCodes is a set of exit codes. The zero value holds 0 alone.
type ExitCodes struct{ spans []span }

// span is a range of codes with both ends included. Windows has 32-bit codes.
type span struct{ low, high uint32 }

// ParseExitCodes reads a set such as "0,1", "0-3" or "any".
func ParseExitCodes(text string) (ExitCodes, error) {
	if strings.EqualFold(strings.TrimSpace(text), "any") {
		return ExitCodes{[]span{{0, math.MaxUint32}}}, nil
	}
	var codes ExitCodes
	for part := range strings.SplitSeq(text, ",") {
		first, last, isRange := strings.Cut(part, "-")
		if !isRange {
			last = first
		}
		low, lowOK := parseExitCode(first)
		high, highOK := parseExitCode(last)
		if !lowOK || !highOK || low > high {
			return ExitCodes{}, fmt.Errorf("%q is not a set of exit codes from 0 to %d: write it like 0,1 or 0-3, or \"any\"", text, maxExitCode())
		}
		codes.spans = append(codes.spans, span{low, high})
	}
	return codes, nil
}

func parseExitCode(text string) (uint32, bool) {
	code, err := strconv.ParseUint(strings.TrimSpace(text), 10, 32)
	return uint32(code), err == nil && uint32(code) <= maxExitCode()
}

func maxExitCode() uint32 {
	if runtime.GOOS == "windows" {
		return math.MaxUint32
	}
	return math.MaxUint8
}

// Contains reports whether code is in the set.
func (c ExitCodes) Contains(code int) bool {
	for _, s := range c.spans {
		if int64(s.low) <= int64(code) && int64(code) <= int64(s.high) {
			return true
		}
	}
	return len(c.spans) == 0 && code == 0
}

// String formats c so that ParseExitCodes returns the same set.
func (c ExitCodes) String() string {
	if len(c.spans) == 0 {
		return "0"
	}
	parts := make([]string, len(c.spans))
	for i, s := range c.spans {
		switch s {
		case span{0, math.MaxUint32}:
			return "any"
		case span{s.low, s.low}:
			parts[i] = fmt.Sprint(s.low)
		default:
			parts[i] = fmt.Sprintf("%d-%d", s.low, s.high)
		}
	}
	return strings.Join(parts, ",")
}
