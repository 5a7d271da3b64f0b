package proc

import (
	"fmt"
	"os"
)

// Detach starts this executable with args (not counting its name) in a session
// of its own, and doesn't wait for it. It holds none of our descriptors but
// stdin, which may be nil.
func Detach(args, env []string, stdin *os.File) error {
	if err := spawnDetached(args, withoutJobServer(env), stdin, nil); err != nil {
		return fmt.Errorf("start a background process: %w", err)
	}
	return nil
}
