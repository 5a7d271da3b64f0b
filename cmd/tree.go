package cmd

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/hint"
)

// Tree returns every subcommand with its help and flags, for making manual pages.
func Tree() *cobra.Command {
	root := new(program).tree()
	walk(root, prepareManual)
	return root
}

func (p *program) tree() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := withSubcommands(&cobra.Command{
		Use:     "cachier SUBCOMMAND",
		Short:   "Make any command run once",
		Long:    "cachier stores a command's output, exit code and files, and replays them until something that the command depends on has changed.",
		Version: currentVersion(),
		Example: `  cachier run --stale-after 10m curl -fsS https://example.com
  cachier run -i src -i Makefile -o app -- make app
  cachier status -i src -i Makefile -o app -- make app`,
		SilenceErrors:     true,
		SilenceUsage:      true,
		CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
	})
	root.Flags().Bool("version", false, "print the version")
	p.addSettings(root.PersistentFlags(), isGeneral)
	root.InitDefaultHelpFlag() // or `cachier -h ls` would take ls for the value of -h
	root.SetFlagErrorFunc(p.flagError)
	root.SetHelpFunc(p.printHelp)
	help := p.helpCommand()
	root.SetHelpCommand(help)

	addGroup(root, "Calls", p.runCommand(), p.statusCommand(), p.keyCommand(), p.getCommand(), p.putCommand())
	addGroup(root, "Looking at the cache", p.lsCommand(), p.showCommand(), p.statsCommand(), p.logCommand(), p.psCommand())
	addGroup(root, "Looking after it", p.touchCommand(), p.clearCommand(), p.gcCommand(), p.verifyCommand())
	addGroup(root, "Sharing", p.exportCommand(), p.importCommand(), p.pushCommand(), p.pullCommand(), p.unlockCommand(), p.keygenCommand())
	addGroup(root, "Settings", p.configCommand(), p.profileCommand(),
		p.enableCommand(), p.disableCommand(), p.setMaxWorkersCommand())
	addGroup(root, "The program", p.dirCommand(), p.versionCommand(), p.completionCommand(), help)
	root.AddCommand(p.commandStartCommand())

	walk(root, func(c *cobra.Command) {
		c.DisableFlagsInUseLine = true
		p.addCompletions(c)
	})
	return root
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, c := range commands {
		c.GroupID = title
		root.AddCommand(c)
	}
}

func walk(c *cobra.Command, visit func(*cobra.Command)) {
	visit(c)
	for _, sub := range c.Commands() {
		walk(sub, visit)
	}
}

// withSubcommands adds subcommands to c, and returns c. Run with no subcommand, c prints its help if it
// is the root, and otherwise fails.
func withSubcommands(c *cobra.Command, subcommands ...*cobra.Command) *cobra.Command {
	c.AddCommand(subcommands...)
	c.Args = cobra.ArbitraryArgs
	c.Flags().SetInterspersed(false) // report an unknown subcommand rather than the unknown flags after it
	c.RunE = func(c *cobra.Command, args []string) error {
		switch {
		case len(args) > 0:
			return unknownSubcommand(c, args[0])
		case c.HasParent():
			return hint.Errorf(helpHint(c), "%s needs one of %s", c.Name(), strings.Join(subcommandNames(c), ", "))
		}
		return c.Help()
	}
	return c
}

func subcommandNames(c *cobra.Command) []string {
	var names []string
	for _, sub := range c.Commands() {
		if !sub.Hidden {
			names = append(names, sub.Name())
		}
	}
	return names
}
