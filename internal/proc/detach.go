package proc

import (
	"fmt"
	"os"

	"github.com/cachier-cli/cachier/internal/makeflags"
)

// Detach starts this executable with args (not counting its name) in a session of its own, and doesn't
// wait for it. The new process inherits none of our descriptors. Its input is stdin, or the null device
// if stdin is nil, and its output is discarded.
func Detach(args, env []string, stdin *os.File) error {
	// The new process can't use make's job server: make may have exited, and the job server's
	// descriptors are not passed on.
	if err := spawnDetached(args, makeflags.WithoutJobs(env), stdin, nil); err != nil {
		return fmt.Errorf("start a background process: %w", err)
	}
	return nil
}
