package config

import (
	"fmt"
	"path"
	"strings"

	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/pattern"
)

// checkSteps returns an error for a misused --driver, or if --steps comes with a flag that describes a
// single call and so can't apply to every step.
func (s *Settings) checkSteps() error {
	if !s.Steps && len(s.Drivers) > 0 {
		return hint.Errorf("add --steps", "--driver has no effect without --steps")
	}
	if !s.Steps && len(s.Repeatable) > 0 {
		return hint.Errorf("add --steps; a call without it needs no proof", "--repeatable has no effect without --steps")
	}
	for _, glob := range s.Repeatable {
		if strings.Contains(glob, "/") {
			return hint.Errorf("write --repeatable "+path.Base(glob), "--repeatable takes a program's name, not the path %q", glob)
		}
		if err := pattern.Check(glob); err != nil {
			return fmt.Errorf("--repeatable %q %w", glob, err)
		}
	}
	for _, name := range s.Drivers {
		if strings.Contains(name, "/") {
			return hint.Errorf("write --driver "+path.Base(name), "--driver takes a program's name, not the path %q", name)
		}
	}
	for _, flag := range []struct {
		name  string
		given bool
	}{
		{"-o", len(s.Outputs) > 0}, {"--key", s.Key != ""}, {"--stdin", s.Stdin},
		{"--next-time", s.NextTime}, {"--warm", s.Warm}, {"--clean", s.Clean},
	} {
		if s.Steps && flag.given {
			return hint.Errorf("to cache the command as a whole, use --trace", "%s describes one call, so it can't go with --steps", flag.name)
		}
	}
	return nil
}
