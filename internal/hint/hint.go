// Package hint gives an error its cure, which cmd prints on a line of its own.
package hint

import (
	"errors"
	"fmt"
)

type hintedError struct {
	error
	cure string
}

func (e hintedError) Hint() string  { return e.cure }
func (e hintedError) Unwrap() error { return e.error }

// With returns err with a cure.
func With(err error, cure string) error { return hintedError{err, cure} }

// Errorf is fmt.Errorf with a cure.
func Errorf(cure, format string, args ...any) error { return With(fmt.Errorf(format, args...), cure) }

// Of returns the cure of err, or of an error that it wraps, or "".
func Of(err error) string {
	type hinter interface {
		error
		Hint() string
	}
	if h, ok := errors.AsType[hinter](err); ok {
		return h.Hint()
	}
	return ""
}
