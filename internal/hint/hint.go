// Package hint attaches advice to an error: the cure, which tells the user what to do about it. The
// cure is not part of the error's text, and survives wrapping. Package cmd prints it after the error,
// on a line of its own.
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

// With returns an error that wraps err and carries cure.
func With(err error, cure string) error { return hintedError{err, cure} }

// Errorf is like fmt.Errorf, but the error carries cure.
func Errorf(cure, format string, args ...any) error { return With(fmt.Errorf(format, args...), cure) }

// Of returns the cure of the first error in err's chain that has a Hint method, or "" if none has.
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
