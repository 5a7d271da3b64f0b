package skips

import (
	"testing"

	"github.com/cachier-cli/cachier/internal/prereq"
)

func TestForAnotherSystem(t *testing.T) { t.Skip("needs Plan 9") }

func TestNeedsAFile(t *testing.T) { prereq.File(t, "no/bash_completion") }

func TestNeedsAProgram(t *testing.T) {
	for _, name := range []string{"first", "second"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			prereq.Program(t, "unheard-of")
		})
	}
}
