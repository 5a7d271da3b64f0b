// Command cachier-remote connects cachier to a remote cache. All the network clients are linked
// into this program instead of cachier, so that a call that needs no remote doesn't pay for their
// start-up. cachier starts it, and speaks the protocol of docs/remote-protocol.md over its stdin
// and stdout.
package main

import (
	"fmt"
	"os"

	"golang.org/x/term"

	"github.com/cachier-cli/cachier/internal/remote/backend"
)

const usage = `cachier-remote is started by cachier when a call needs a remote, and takes no arguments.
Keep it beside cachier or on PATH, and try: cachier run --remote URL -- COMMAND
`

func main() {
	if len(os.Args) > 1 || term.IsTerminal(int(os.Stdin.Fd())) {
		fmt.Fprint(os.Stderr, usage)
		if len(os.Args) == 2 && (os.Args[1] == "-h" || os.Args[1] == "--help") {
			return
		}
		os.Exit(125)
	}
	if err := backend.Serve(os.Stdin, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "cachier-remote:", err)
		os.Exit(125)
	}
}
