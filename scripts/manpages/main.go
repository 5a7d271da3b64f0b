// Manpages writes a man page for each subcommand, from its help.
//
//	manpages DIR VERSION
package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/cachier-cli/cachier/cmd"
	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

func main() {
	err := rig.Try(func() {
		if len(os.Args) != 3 {
			rig.Failf("usage: manpages DIR VERSION")
		}
		writePages(cmd.Tree(), os.Args[1], os.Args[2])
	})
	if err != nil {
		fmt.Fprintln(os.Stderr, "manpages:", err)
		os.Exit(1)
	}
}

// cobra writes --dir="DIR" and --quiet[=], where the help has --dir DIR and --quiet.
var flagValue = regexp.MustCompile(`(?m)^(\\fB-.*\\fP)(?:\[=.*\]|="?([^"\n]*)"?)$`)

func writePages(c *cobra.Command, dir, version string) {
	c.DisableAutoGenTag = true
	var page strings.Builder
	rig.Check(doc.GenMan(c, &doc.GenManHeader{Section: "1", Source: "cachier " + version, Manual: "cachier manual"}, &page))
	name := strings.ReplaceAll(c.CommandPath(), " ", "-") + ".1"
	rig.Write(filepath.Join(dir, name), flagValue.ReplaceAllString(page.String(), "$1 $2"))
	for _, sub := range c.Commands() {
		if sub.IsAvailableCommand() {
			writePages(sub, dir, version)
		}
	}
}
