//go:build !linux

package trace

import (
	"errors"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// Only Linux records or replays a Set. Elsewhere one can be decoded and shown.

func lstat(string) (state, error)           { return state{}, errors.ErrUnsupported }
func granted(string, Permission) Permission { return 0 }
func hasAttributes(string) bool             { return false }
func chmod(string, uint32) error            { return errors.ErrUnsupported }
func setTime(string, *Output) error         { return errors.ErrUnsupported }
func heldFiles() map[fsys.ID]bool           { return nil }
