package cmd

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/cachier-cli/cachier/internal/config"
)

// helpColumn is where the text beside a flag or a subcommand starts.
const helpColumn = 30

// briefRunHelp is what `run -h` prints. It fits a screen of 80 by 24.
const briefRunHelp = `Run a command, or replay its stored result.

Usage: cachier run [flags] [--] COMMAND [ARG...]

Say when it must run again. Otherwise only its arguments and directory count.
      --ttl DURATION        once the result is older, such as 10m or 1d
  -i, --input PATH|GLOB     when these files change
  -e, --env NAME            when this variable changes
  -o, --output PATH|GLOB    files that it makes, and a hit restores
      --trace               find all those by watching the command (Linux)
      --steps               cache each program of a build by itself (Linux)

  -c, --shell TEXT          the command, as text for the shell
      --force               run it now, and store the new result
  -v, --verbose             print every decision and its reason

Examples:
  cachier run --ttl 10m curl -fsS https://example.com
  cachier run -i src -i Makefile -o app -- make app
  cachier run --steps make -j8

Every flag: cachier run --help`

// section is a titled list of flags or subcommands.
type section struct {
	title string
	items []item
}

type item struct{ term, meaning string }

func (p *program) helpCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "help [SUBCOMMAND]",
		Short:   "Explain a subcommand",
		Example: "  cachier help run",
		RunE: func(c *cobra.Command, args []string) error {
			topic, rest, _ := c.Root().Find(args)
			if len(rest) > 0 {
				return unknownSubcommand(topic, rest[0])
			}
			return topic.Help()
		},
		ValidArgsFunction: func(c *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
			topic, _, _ := c.Root().Find(args)
			return subcommandNames(topic), cobra.ShellCompDirectiveNoFileComp
		},
	}
}

// printHelp prints c's help. It replaces cobra's help function, in order to group the flags and wrap at
// 80 columns.
func (p *program) printHelp(c *cobra.Command, _ []string) {
	if c.Name() == "run" && slices.Contains(p.args, "-h") {
		p.out.line("%s", briefRunHelp)
		return
	}
	for _, paragraph := range description(c) {
		p.out.line("%s\n", strings.Join(wrap(paragraph, defaultColumns-1), "\n"))
	}
	p.out.line("%s\n  %s", p.out.paint(bold, "Usage:"), c.UseLine())
	if len(c.Aliases) > 0 {
		p.out.line("  (also called %s)", strings.Join(c.Aliases, ", "))
	}
	p.out.line("\n%s\n%s", p.out.paint(bold, "Examples:"), c.Example)
	for _, s := range slices.Concat(subcommandSections(c), flagSections(c)) {
		p.out.line("\n%s", p.out.paint(bold, s.title+":"))
		for _, it := range s.items {
			column := helpColumn
			if !strings.Contains(it.term, "--") {
				column = len("  set-max-workers  ")
			}
			lines, indent := wrap(it.meaning, defaultColumns-1-column), "\n"+pad("", column)
			lead := "  " + it.term + pad(it.term, column-2)
			if len(it.term) > column-4 {
				lead = "  " + it.term + indent
			}
			p.out.line("%s%s", lead, strings.Join(lines, indent))
		}
	}
}

func description(c *cobra.Command) []string {
	if c.Long == "" {
		return []string{c.Short + "."}
	}
	return append([]string{c.Short + "."}, strings.Split(c.Long, "\n\n")...)
}

// addItem appends an item to the section with the given title, and adds that section if it is missing.
func addItem(sections []section, title string, it item) []section {
	i := slices.IndexFunc(sections, func(s section) bool { return s.title == title })
	if i < 0 {
		return append(sections, section{title, []item{it}})
	}
	sections[i].items = append(sections[i].items, it)
	return sections
}

func subcommandSections(c *cobra.Command) (sections []section) {
	for _, sub := range c.Commands() {
		if !sub.Hidden {
			sections = addItem(sections, cmp.Or(sub.GroupID, "Subcommands"), item{sub.Name(), sub.Short})
		}
	}
	return sections
}

// flagSections returns the sections of c's help that list flags. run has a section for each group of
// settings. Any other subcommand has a section for its own flags, and another for the general flags.
func flagSections(c *cobra.Command) (sections []section) {
	isRun := c.Name() == "run"
	visit := func(f *pflag.Flag) {
		v, isSetting := f.Value.(*settingFlag)
		switch {
		case f.Hidden, f.Name == "help", isSetting && v.isUnlisted(f), f.Name == shellFlagName && !isRun:
		case isSetting && (isRun || isGeneral(v.setting)):
			sections = addItem(sections, string(v.setting.Group), flagItem(f))
		default:
			sections = addItem(sections, "Flags", flagItem(f))
		}
	}
	c.InheritedFlags() // merges in the general flags
	c.Flags().SortFlags = false
	c.Flags().VisitAll(visit)
	return sections
}

func flagItem(f *pflag.Flag) item {
	arg, meaning := pflag.UnquoteUsage(f)
	if v, ok := f.Value.(*settingFlag); ok {
		arg = v.setting.Arg
		if f.Usage == v.setting.Help {
			meaning += settingNotes(v.setting)
		}
	}
	term := "    --" + f.Name
	if f.Shorthand != "" {
		term = "-" + f.Shorthand + ", --" + f.Name
	}
	if v, ok := f.Value.(*settingFlag); ok && v.setting.Implied != "" {
		return item{term + "[=" + arg + "]", meaning}
	}
	return item{strings.TrimRight(term+" "+arg, " "), meaning}
}

func settingNotes(s *config.Setting) string {
	var notes []string
	if s.Alias != "" {
		notes = append(notes, "also --"+s.Alias)
	}
	if s.IsList() {
		notes = append(notes, "repeatable")
	}
	if text := s.Default(); text != "" {
		notes = append(notes, "default: "+text)
	}
	if len(notes) == 0 {
		return ""
	}
	return fmt.Sprintf(" (%s)", strings.Join(notes, "; "))
}

// prepareManual copies into c's fields the text that printHelp would compute, for the generators of
// manual pages, which read only those fields. It sets each flag's DefValue to the name of the flag's
// argument, such as DURATION, because they print DefValue after the flag.
func prepareManual(c *cobra.Command) {
	c.Long = strings.Join(description(c), "\n\n")
	describe := func(f *pflag.Flag) {
		f.DefValue, _ = pflag.UnquoteUsage(f)
		if v, ok := f.Value.(*settingFlag); ok {
			f.Hidden = f.Hidden || v.isUnlisted(f)
			f.Usage, f.DefValue = flagItem(f).meaning, v.setting.Arg
		}
	}
	c.Flags().VisitAll(describe)
	c.PersistentFlags().VisitAll(describe)
}
