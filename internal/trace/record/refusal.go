package record

// RefusalError is why a run must not be stored.
type RefusalError struct {
	Reason string
	// Disturbed says that being traced changes what the command does.
	Disturbed bool
	// Cure is what the user can do about it, if that is known.
	Cure string
}

func (u *RefusalError) Error() string { return u.Reason }

// Hint returns the cure.
func (u *RefusalError) Hint() string { return u.Cure }
