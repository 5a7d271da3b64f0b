package proc

import (
	"fmt"
	"os"

	"github.com/cachier-cli/cachier/internal/makeflags"
)

// Detach starts this executable with args (not counting its name) in a session
// of its own, and doesn't wait for it. It holds none of our descriptors but
// stdin, which may be nil.
func Detach(args, env []string, stdin *os.File) error {
	// make's job server will be gone, or its descriptors will be other files.
	if err := spawnDetached(args, makeflags.WithoutJobs(env), stdin, nil); err != nil {
		return fmt.Errorf("start a background process: %w", err)
	}
	return nil
}
