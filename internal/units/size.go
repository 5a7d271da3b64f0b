// Package units parses and formats the sizes, durations and sets of exit codes that people type. The
// parsers accept many spellings, and their errors show how to write a valid value. Sizes and durations
// each have an exact format, which parses back to the same value, and a rounded format for display.
package units

import (
	"fmt"
	"strconv"
	"strings"
)

// Size is a number of bytes.
type Size int64

// Every unit is a power of 1024, however it is spelled.
const (
	KB Size = 1 << (10 * (iota + 1))
	MB
	GB
	TB
	PB
)

// Unlimited is the size that the word "none" stands for. Any real size can be added to it without overflow.
const Unlimited = 4096 * PB

// sizePrefixes holds the first letters of KB to PB, in order.
const sizePrefixes = "kmgtp"

// ParseSize reads a size such as 1024, 10k, 1.5MB, "1.5 gb", 2GiB or "none". A
// fraction of a byte is dropped.
func ParseSize(text string) (Size, error) {
	if strings.EqualFold(strings.TrimSpace(text), "none") {
		return Unlimited, nil
	}
	n, rest, ok := cutNumber(strings.ToLower(strings.TrimSpace(text)))
	unit, known := sizeUnit(strings.TrimSpace(rest))
	if !ok || !known {
		return 0, fmt.Errorf("%q is not a size: write it like 1024, 10k, 1.5MB or 2GiB, or \"none\"", text)
	}
	bytes, ok := n.times(int64(unit))
	if !ok {
		return 0, fmt.Errorf("size %q is too large: the limit is 8191PB", text)
	}
	return Size(bytes), nil
}

func sizeUnit(name string) (Size, bool) {
	switch name {
	case "", "b", "byte", "bytes":
		return 1, true
	}
	switch name[1:] {
	case "", "b", "i", "ib":
		power := strings.IndexByte(sizePrefixes, name[0]) + 1
		return 1 << (10 * power), power > 0
	}
	return 0, false
}

// String formats s rounded for display: 512B, 1.5MB, 20GB.
func (s Size) String() string {
	if s == Unlimited {
		return "none"
	}
	if s < KB {
		return strconv.FormatInt(int64(s), 10) + "B"
	}
	value, power := float64(s)/1024, 0
	for value >= 1023.5 && power < len(sizePrefixes)-1 {
		value /= 1024
		power++
	}
	decimals := 1
	if value >= 100 {
		decimals = 0
	}
	number := strings.TrimSuffix(strconv.FormatFloat(value, 'f', decimals, 64), ".0")
	return number + strings.ToUpper(sizePrefixes[power:power+1]) + "B"
}

// Exact formats s so that ParseSize returns the same value.
func (s Size) Exact() string {
	if back, err := ParseSize(s.String()); err == nil && back == s {
		return s.String()
	}
	return strconv.FormatInt(int64(s), 10) + "B"
}
