// Manpages writes a man page for each subcommand, from its help.
//
//	manpages DIR VERSION
package main

import (
	_ "embed"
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

// mainSections are those that only cachier(1) has.
//
//go:embed sections.roff
var mainSections string

func subcommands(root *cobra.Command) string {
	var text strings.Builder
	text.WriteString(".SH SUBCOMMANDS\n")
	for _, sub := range root.Commands() {
		if sub.IsAvailableCommand() {
			fmt.Fprintf(&text, ".TP\n\\fB%s\\fP\n%s.\n", sub.Name(), sub.Short)
		}
	}
	return text.String()
}

// cobra writes --dir="DIR" and --quiet[=], where the help has --dir DIR and --quiet.
var flagValue = regexp.MustCompile(`(?m)^(\\fB-.*\\fP)(?:\[=.*\]|="?([^"\n]*)"?)$`)

func writePages(c *cobra.Command, dir, version string) {
	c.DisableAutoGenTag = true
	var page strings.Builder
	rig.Check(doc.GenMan(c, &doc.GenManHeader{Section: "1", Source: "cachier " + version, Manual: "cachier manual"}, &page))
	name := strings.ReplaceAll(c.CommandPath(), " ", "-") + ".1"
	text := flagValue.ReplaceAllString(page.String(), "$1 $2")
	if !c.HasParent() {
		text = strings.Replace(text, ".SH OPTIONS", subcommands(c)+".SH OPTIONS", 1)
		text = strings.Replace(text, ".SH SEE ALSO", mainSections+".SH SEE ALSO", 1)
	}
	rig.Write(filepath.Join(dir, name), text)
	for _, sub := range c.Commands() {
		if sub.IsAvailableCommand() {
			writePages(sub, dir, version)
		}
	}
}
