// Manpages writes a man page for each subcommand, from its help.
//
//	manpages DIR VERSION
package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra/doc"

	"github.com/cachier-cli/cachier/cmd"
)

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "usage: manpages DIR VERSION")
		os.Exit(2)
	}
	root := cmd.Tree()
	root.DisableAutoGenTag = true
	header := &doc.GenManHeader{Section: "1", Source: "cachier " + os.Args[2], Manual: "cachier manual"}
	if err := doc.GenManTree(root, header, os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, "manpages:", err)
		os.Exit(1)
	}
}
