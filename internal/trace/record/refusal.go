package record

import "fmt"

// RefusalError is why a run must not be stored.
type RefusalError struct {
	Reason string
	// Disturbed says that being traced changes what the command does.
	Disturbed bool
	// LostPrivileges says that the disturbance was a setuid program that ran without its privileges.
	LostPrivileges bool
	// IsDriver says that the program of a step started a build tool or a test runner.
	IsDriver bool
	// NeedsAgeLimit says that the run used a socket, the clock or random numbers, which an age limit may allow.
	NeedsAgeLimit bool
	// Cure is what the user can do about it, if that is known.
	Cure string
}

func (u *RefusalError) Error() string { return u.Reason }

// Hint returns the cure.
func (u *RefusalError) Hint() string { return u.Cure }

// SetuidRefusal is the refusal of a run that starts a program with privileges of its own.
func SetuidRefusal(program string) *RefusalError {
	return &RefusalError{Reason: fmt.Sprintf("%q is setuid or has capabilities, which a traced program can't use", program), Disturbed: true, LostPrivileges: true}
}
