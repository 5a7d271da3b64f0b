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

// maxWorkers is far above any machine's use, and keeps a slip of the finger
// from starting a million threads.
const maxWorkers = 4096

// value is a field of Settings seen as text.
type value interface {
	set(text string) error
	texts() []string
}

type toggle bool

func (v *toggle) set(text string) error {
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
func (v *toggle) texts() []string { return []string{strconv.FormatBool(bool(*v))} }

type word string

func (v *word) set(text string) error { *v = word(text); return nil }
func (v *word) texts() []string       { return unlessEmpty(string(*v)) }

type list []string

func (v *list) set(text string) error { *v = append(*v, text); return nil }
func (v *list) texts() []string       { return *v }

type size units.Size

func (v *size) set(text string) error {
	parsed, err := units.ParseSize(text)
	*v = size(parsed)
	return err
}
func (v *size) texts() []string { return []string{units.Size(*v).Exact()} }

// margin is a size to stay above, so that no limit means zero.
type margin units.Size

func (v *margin) set(text string) error {
	err := (*size)(v).set(text)
	if units.Size(*v) == units.Unlimited {
		*v = 0
	}
	return err
}
func (v *margin) texts() []string { return (*size)(v).texts() }

type duration time.Duration

func (v *duration) set(text string) error {
	parsed, err := units.ParseDuration(text)
	*v = duration(parsed)
	return err
}
func (v *duration) texts() []string { return []string{units.FormatDuration(time.Duration(*v))} }

// timeout is a duration for which zero makes no sense.
type timeout time.Duration

func (v *timeout) set(text string) error {
	if err := (*duration)(v).set(text); err != nil || *v > 0 {
		return err
	}
	return errors.New(`nothing can be done in no time: write it like 3s, or "never"`)
}
func (v *timeout) texts() []string { return (*duration)(v).texts() }

type optionalDuration units.Optional

func (v *optionalDuration) set(text string) error {
	v.Set = true
	return (*duration)(&v.Duration).set(text)
}
func (v *optionalDuration) texts() []string { return unlessEmpty(units.Optional(*v).String()) }

type exitCodes units.ExitCodes

func (v *exitCodes) set(text string) error {
	parsed, err := units.ParseExitCodes(text)
	*v = exitCodes(parsed)
	return err
}
func (v *exitCodes) texts() []string { return []string{units.ExitCodes(*v).String()} }

// limit is a count for which zero means no limit.
type limit int

func (v *limit) set(text string) error {
	if strings.EqualFold(text, "none") {
		text = "0"
	}
	n, err := strconv.Atoi(strings.TrimSpace(text))
	if err != nil || n < 0 {
		return fmt.Errorf(`%q is not a whole number, such as 1000, or "none"`, text)
	}
	*v = limit(n)
	return nil
}

func (v *limit) texts() []string {
	if *v == 0 {
		return []string{"none"}
	}
	return []string{strconv.Itoa(int(*v))}
}

type workers int

func (v *workers) set(text string) error {
	n, err := strconv.Atoi(strings.TrimSpace(text))
	if err != nil || n < 1 || n > maxWorkers {
		return fmt.Errorf("%q is not a whole number from 1 to %d", text, maxWorkers)
	}
	*v = workers(n)
	return nil
}
func (v *workers) texts() []string { return []string{strconv.Itoa(int(*v))} }

type remoteURL string

func (v *remoteURL) set(text string) error {
	text = strings.TrimSpace(text)
	if path := filepath.ToSlash(text); filepath.IsAbs(text) || strings.HasPrefix(path, "/") {
		return hint.Errorf("write it as file:///"+strings.TrimPrefix(path, "/"), "%q is a path, not a URL", text)
	}
	if text != "" && SplitURL(text).Scheme == "" {
		return fmt.Errorf("%q is not a URL: write it like redis://host, s3://bucket/prefix or file:///path", Redact(text))
	}
	*v = remoteURL(text)
	return nil
}
func (v *remoteURL) texts() []string { return unlessEmpty(Redact(string(*v))) }

func unlessEmpty(text string) []string {
	if text == "" {
		return nil
	}
	return []string{text}
}
