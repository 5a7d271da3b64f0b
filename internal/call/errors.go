package call

import (
	"errors"
	"fmt"

	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/keying"
)

// SkipError is a reason to leave the cache alone that is no surprise to the user, and so draws no warning.
type SkipError string

func (e SkipError) Error() string { return string(e) }

// Usagef returns the error for a mistake in the call. The cure may be empty.
func Usagef(cure, format string, args ...any) error {
	return &keying.UsageError{Problem: fmt.Sprintf(format, args...), Cure: cure}
}

// IsUsage reports whether err is a mistake in the call. Any other error before the run only costs the call its cache.
func IsUsage(err error) bool {
	return errors.As(err, new(*keying.UsageError)) || errors.As(err, new(*proc.StartError))
}
