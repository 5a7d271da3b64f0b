package cmd

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/units"
)

// settingFlag is the pflag.Value of a setting's flag. It only appends each use of the flag to line.
// config.Load parses and checks the values later.
type settingFlag struct {
	line    *config.CommandLine
	setting *config.Setting
	// callOnly marks a flag that the subcommand takes only as part of a call.
	callOnly bool
}

func (f *settingFlag) Set(text string) error {
	f.line.Flags = append(f.line.Flags, config.Flag{Setting: f.setting, Text: text})
	return nil
}

// isUnlisted reports whether help should leave out flag, whose Value is f. Help leaves out aliases, and
// flags that are only part of a call.
func (f *settingFlag) isUnlisted(flag *pflag.Flag) bool {
	return f.callOnly || flag.Name == f.setting.Alias
}

func (f *settingFlag) String() string { return "" }

func (f *settingFlag) Type() string {
	switch {
	case f.setting.IsSwitch():
		return "bool"
	case f.setting.IsList():
		return "stringArray" // this type makes cobra's completion offer the flag again
	}
	return "string"
}

// funcFlag is the pflag.Value of a flag that is not a setting. The function is called with each value
// given.
type funcFlag func(text string) error

func (f funcFlag) Set(text string) error { return f(text) }
func (funcFlag) String() string          { return "" }
func (funcFlag) Type() string            { return "string" }

// nonEmptyFlag returns a flag that stores its value in *to. It refuses an empty value, which usually
// comes from an unset shell variable.
func nonEmptyFlag(to *string) funcFlag {
	return func(text string) error {
		*to = text
		if text == "" {
			return errors.New("the value is empty")
		}
		return nil
	}
}

// durationFlag returns a flag that stores a duration in *to.
func (p *program) durationFlag(to *units.Optional) funcFlag {
	return func(text string) error {
		d, err := units.ParseDuration(text)
		*to = units.Some(d)
		if doubt := config.DoubtDuration(text); doubt != nil {
			p.doubts = append(p.doubts, doubt)
		}
		return err
	}
}

// limitFlag returns a flag that stores a number of rows in *to.
func limitFlag(to *int) funcFlag {
	return func(text string) (err error) {
		*to, err = strconv.Atoi(text)
		if err != nil || *to < 0 {
			return errors.New("it is not a whole number")
		}
		return nil
	}
}

func isGeneral(s *config.Setting) bool { return s.Group == config.GroupGeneral }

func isRemote(s *config.Setting) bool { return s.Group == config.GroupRemote }

// named returns a filter for addSettings that accepts the settings with the given names.
func named(names ...string) func(*config.Setting) bool {
	return func(s *config.Setting) bool { return slices.Contains(names, s.Name) }
}

// addSettings adds a flag for each setting that filter accepts, unless flags has it already.
func (p *program) addSettings(flags *pflag.FlagSet, filter func(*config.Setting) bool) {
	p.addSettingsAs(flags, filter, false)
}

// addSettingsAs is like addSettings, and also sets callOnly on the flags that it adds.
func (p *program) addSettingsAs(flags *pflag.FlagSet, filter func(*config.Setting) bool, callOnly bool) {
	flags.SortFlags = false
	table := config.Table()
	for i := range table {
		s := &table[i]
		if !filter(s) || flags.Lookup(s.Name) != nil {
			continue
		}
		flag := pflag.Flag{Name: s.Name, Shorthand: s.Short, Usage: s.Help, Value: &settingFlag{&p.line, s, callOnly}}
		flag.NoOptDefVal = s.Implied
		if s.IsSwitch() {
			flag.NoOptDefVal = "true"
		}
		flags.AddFlag(&flag)
		if s.Alias != "" {
			flags.AddFlag(&pflag.Flag{Name: s.Alias, Usage: s.Help, Value: flag.Value, NoOptDefVal: flag.NoOptDefVal})
		}
	}
}

// given returns the values that the command line gave a setting.
func (p *program) given(name string) []string {
	var texts []string
	for _, f := range p.line.Flags {
		if f.Setting.Name == name {
			texts = append(texts, f.Text)
		}
	}
	return texts
}

// lastGiven returns the last value that the command line gave a setting, or "".
func (p *program) lastGiven(name string) string {
	if texts := p.given(name); len(texts) > 0 {
		return texts[len(texts)-1]
	}
	return ""
}

// addJSON adds the flag --json to c, and returns c.
func (p *program) addJSON(c *cobra.Command) *cobra.Command {
	c.Flags().BoolVar(&p.json, "json", false, "print JSON")
	return c
}

// flagError adds a hint to what the flag parser says.
func (p *program) flagError(c *cobra.Command, err error) error {
	cure := helpHint(c)
	if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok {
		var names []string
		c.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
		long := longFlagIn(p.args, func(name string) bool { return slices.Contains(names, name) })
		name, rest := unknown.GetSpecifiedName(), unknown.GetSpecifiedShortnames()
		if rest != "" && strings.HasSuffix(long, rest) {
			flag, _, _ := strings.Cut(long, "=")
			cure = twoDashesHint(flag)
		} else if !c.HasParent() && isRunFlag(c, name) {
			cure = "to cache a command, begin with `cachier run`"
		} else if name == "remote" {
			cure = c.Name() + " acts only on the local cache; `cachier pull` brings a remote's entries there"
		} else if near := config.Nearest(name, names); near != "" {
			cure = "did you mean --" + near + "?"
		}
	}
	return hint.With(err, cure)
}

// helpHint returns a hint that points to c's help. c may be the run command that execute builds without
// a parent.
func helpHint(c *cobra.Command) string {
	path := c.CommandPath()
	if path == "run" {
		path = "cachier run"
	}
	return fmt.Sprintf("see `%s --help`", path)
}

const anyNumber = -1

// arguments returns a check that a subcommand has between least and most arguments. most may be
// anyNumber.
func arguments(least, most int) cobra.PositionalArgs {
	return func(c *cobra.Command, args []string) error {
		usage := "usage: " + c.UseLine()
		switch {
		case len(args) < least:
			return hint.Errorf(usage, "%s needs %s", c.Name(), plural(least, "argument", "arguments"))
		case most != anyNumber && len(args) > most:
			return hint.Errorf(usage, "unexpected argument %q", args[most])
		}
		return nil
	}
}
