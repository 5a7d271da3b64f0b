package config

import (
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/units"
)

// maxWorkers is far more than any machine needs, and keeps a typing mistake from starting a million
// threads.
const maxWorkers = 4096

// value converts a field of Settings to and from text, as flag.Value does. set parses text into the
// field, and texts formats the field for display.
type value interface {
	set(text string) error
	texts() []string
}

type boolValue bool

func (v *boolValue) set(text string) error {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "true", "yes", "on", "1":
		*v = true
	case "false", "no", "off", "0":
		*v = false
	default:
		return fmt.Errorf("%q is neither true nor false", text)
	}
	return nil
}
func (v *boolValue) texts() []string { return []string{strconv.FormatBool(bool(*v))} }

type stringValue string

func (v *stringValue) set(text string) error { *v = stringValue(text); return nil }
func (v *stringValue) texts() []string       { return unlessEmpty(string(*v)) }

type listValue []string

func (v *listValue) set(text string) error { *v = append(*v, text); return nil }
func (v *listValue) texts() []string       { return *v }

type sizeValue units.Size

func (v *sizeValue) set(text string) error {
	parsed, err := units.ParseSize(text)
	*v = sizeValue(parsed)
	return err
}
func (v *sizeValue) texts() []string { return []string{units.Size(*v).Exact()} }

// minSizeValue is a size that is a lower limit, so "none" means zero.
type minSizeValue units.Size

func (v *minSizeValue) set(text string) error {
	err := (*sizeValue)(v).set(text)
	if units.Size(*v) == units.Unlimited {
		*v = 0
	}
	return err
}
func (v *minSizeValue) texts() []string { return (*sizeValue)(v).texts() }

type durationValue time.Duration

func (v *durationValue) set(text string) error {
	parsed, err := units.ParseDuration(text)
	*v = durationValue(parsed)
	return err
}
func (v *durationValue) texts() []string { return []string{units.FormatDuration(time.Duration(*v))} }

// timeoutValue is a duration that must be above zero.
type timeoutValue time.Duration

func (v *timeoutValue) set(text string) error {
	err := (*durationValue)(v).set(text)
	if err != nil || *v > 0 {
		return err
	}
	return errors.New(`the timeout must be above zero: write it like 3s, or "never"`)
}
func (v *timeoutValue) texts() []string { return (*durationValue)(v).texts() }

type optionalDurationValue units.Optional

func (v *optionalDurationValue) set(text string) error {
	v.Set = true
	return (*durationValue)(&v.Duration).set(text)
}
func (v *optionalDurationValue) texts() []string { return unlessEmpty(units.Optional(*v).String()) }

type exitCodesValue units.ExitCodes

func (v *exitCodesValue) set(text string) error {
	parsed, err := units.ParseExitCodes(text)
	*v = exitCodesValue(parsed)
	return err
}
func (v *exitCodesValue) texts() []string { return []string{units.ExitCodes(*v).String()} }

// limitValue is a count for which zero means no limit.
type limitValue int

func (v *limitValue) set(text string) error {
	if strings.EqualFold(text, "none") {
		text = "0"
	}
	n, err := strconv.Atoi(strings.TrimSpace(text))
	if err != nil || n < 0 {
		return fmt.Errorf(`%q is not a whole number, such as 1000, or "none"`, text)
	}
	*v = limitValue(n)
	return nil
}

func (v *limitValue) texts() []string {
	if *v == 0 {
		return []string{"none"}
	}
	return []string{strconv.Itoa(int(*v))}
}

type workersValue int

func (v *workersValue) set(text string) error {
	n, err := strconv.Atoi(strings.TrimSpace(text))
	if err != nil || n < 1 || n > maxWorkers {
		return fmt.Errorf("%q is not a whole number from 1 to %d", text, maxWorkers)
	}
	*v = workersValue(n)
	return nil
}
func (v *workersValue) texts() []string { return []string{strconv.Itoa(int(*v))} }

type remoteURLValue string

func (v *remoteURLValue) set(text string) error {
	text = strings.TrimSpace(text)
	if path := filepath.ToSlash(text); filepath.IsAbs(text) || strings.HasPrefix(path, "/") {
		return hint.Errorf("write it as file:///"+strings.TrimPrefix(path, "/"), "%q is a path, not a URL", text)
	}
	if text != "" && SplitURL(text).Scheme == "" {
		return fmt.Errorf("%q is not a URL: write it like redis://host, s3://bucket/prefix or file:///path", Redact(text))
	}
	*v = remoteURLValue(text)
	return nil
}
func (v *remoteURLValue) texts() []string { return unlessEmpty(Redact(string(*v))) }

// unlessEmpty returns a list of text alone, or nil if text is empty.
func unlessEmpty(text string) []string {
	if text == "" {
		return nil
	}
	return []string{text}
}

// shareValue is a percentage. It needs its sign, since 1 or 0.5 alone could as well mean all or half.
type shareValue float64

func (v *shareValue) set(text string) error {
	number, isPercentage := strings.CutSuffix(strings.TrimSpace(text), "%")
	var on boolValue
	if !isPercentage && on.set(text) == nil {
		*v = map[boolValue]shareValue{true: 100}[on]
		return nil
	}
	percent, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if !isPercentage || err != nil || !(percent >= 0 && percent <= 100) {
		return fmt.Errorf("%q is not a percentage from 0%% to 100%%, such as 5%%", text)
	}
	*v = shareValue(percent)
	return nil
}

func (v *shareValue) texts() []string {
	if *v == 0 {
		return nil
	}
	return []string{strconv.FormatFloat(float64(*v), 'f', -1, 64) + "%"}
}
