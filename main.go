// Cachier makes any command run once: it stores a command's output, exit code
// and files, and replays them while nothing that matters has changed.
package main

import (
	"os"
	"runtime"
	"runtime/debug"

	"github.com/cachier-cli/cachier/cmd"
	"github.com/cachier-cli/cachier/internal/proc"
)

func main() {
	code, ok := proc.Helper(os.Args[1:])
	if ok {
		os.Exit(code)
	}
	delayCollection()
	os.Exit(proc.Die(cmd.Main(os.Args[1:])))
}

// delayCollection puts off the first garbage collection until the heap reaches 24 MiB. Most calls end
// before then, even on a large tree. The first collection restores the usual setting, to keep memory
// use down.
func delayCollection() {
	usual := debug.SetGCPercent(600)
	runtime.AddCleanup(new([32]byte), func(percent int) { debug.SetGCPercent(percent) }, usual)
}
