package call

import (
	"time"

	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/keying"
)

// Step is what is known of a call that is a program that a build has started already.
type Step struct {
	// Program is the path that it was started by.
	Program string
	// Project has the build's own directories.
	Project tools.Project
	// Merged says that its stdout and stderr are one file.
	Merged bool
	// Answers are the build's, to its --key-cmd commands.
	Answers []keying.Part
	// Refusal is why it can't be cached, if it can't.
	Refusal error
	// Gone is closed when nobody waits for it any more.
	Gone <-chan struct{}
	// Replayed is told of a hit. Stored is told that only the upload is left, and the streams are done with.
	Replayed func(saved time.Duration)
	Stored   func()
}

// IsGone reports whether the call is a step that was killed. s may be nil.
func (s *Step) IsGone() bool {
	if s == nil {
		return false
	}
	select {
	case <-s.Gone:
		return true
	default:
		return false
	}
}

// parts is what being a step adds to the key. s may be nil.
func (s *Step) parts() []keying.Part {
	if s == nil || !s.Merged {
		return nil
	}
	return []keying.Part{{Kind: keying.Flag, Name: "2>&1"}}
}
