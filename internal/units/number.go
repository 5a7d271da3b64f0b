package units

import (
	"math"
	"math/bits"
	"strconv"
	"strings"
)

// maxDecimals keeps a fraction and its power of ten within 64 bits.
const maxDecimals = 18

// number is a decimal number kept as digits, because a float would make 0.1s
// or 8191PB come out slightly wrong.
type number struct{ whole, fraction string }

// cutNumber splits an unsigned decimal number off the start of text.
func cutNumber(text string) (n number, rest string, ok bool) {
	n.whole, rest = cutDigits(text)
	if after, found := strings.CutPrefix(rest, "."); found {
		n.fraction, rest = cutDigits(after)
	}
	return n, rest, n.whole != "" || n.fraction != ""
}

func cutDigits(text string) (digits, rest string) {
	rest = strings.TrimLeft(text, "0123456789")
	return text[:len(text)-len(rest)], rest
}

// times returns n*unit rounded down, or false if that overflows.
func (n number) times(unit int64) (int64, bool) {
	whole, err := strconv.ParseInt("0"+n.whole, 10, 64)
	if err != nil || whole > math.MaxInt64/unit {
		return 0, false
	}
	numerator, denominator := uint64(0), uint64(1)
	for _, digit := range n.fraction[:min(len(n.fraction), maxDecimals)] {
		numerator = numerator*10 + uint64(digit-'0')
		denominator *= 10
	}
	high, low := bits.Mul64(numerator, uint64(unit))
	part, _ := bits.Div64(high, low, denominator)
	total := whole*unit + int64(part)
	return total, total >= 0
}
