// Cachier makes any command run once: it stores a command's output, exit code
// and files, and replays them while nothing that matters has changed.
package main

import (
	"os"

	"github.com/cachier-cli/cachier/cmd"
	"github.com/cachier-cli/cachier/internal/proc"
)

func main() {
	if code, ok := proc.Helper(os.Args[1:]); ok {
		os.Exit(code)
	}
	os.Exit(proc.Die(cmd.Main(os.Args[1:])))
}
