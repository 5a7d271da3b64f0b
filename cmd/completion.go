package cmd

import (
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/upkeep"
)

// addCompletions registers the functions that complete c's arguments and the values of its flags.
func (p *program) addCompletions(c *cobra.Command) {
	if c.ValidArgsFunction == nil && c.ValidArgs == nil {
		c.ValidArgsFunction = cobra.NoFileCompletions
	}
	register := func(f *pflag.Flag) {
		if complete := p.flagCompletion(f); complete != nil {
			_ = c.RegisterFlagCompletionFunc(f.Name, complete) // fails only if the flag has a function already
		}
	}
	c.Flags().VisitAll(register)
	c.PersistentFlags().VisitAll(register)
}

// flagCompletion returns the function that completes f's value, or nil if the shell should complete
// file names.
func (p *program) flagCompletion(f *pflag.Flag) cobra.CompletionFunc {
	switch f.Name {
	case "profile", "from-profile":
		return completeProfiles
	case "name":
		return p.completeNames
	case "tag":
		return p.completeTags
	case "sort":
		return cobra.FixedCompletions(sortOrders(), cobra.ShellCompDirectiveNoFileComp)
	case "path", shellFlagName:
		return nil
	}
	v, ok := f.Value.(*settingFlag)
	switch {
	case !ok:
		return cobra.NoFileCompletions
	case v.setting.IsPath():
		return nil
	}
	return func(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
		return completions(v.setting.Choices, typed)
	}
}

// completions returns the words that start with typed, sorted and without duplicates. It leaves out any
// word that a shell's completion script could misread or expand.
func completions(words []string, typed string) ([]string, cobra.ShellCompDirective) {
	var matches []string
	for _, word := range words {
		if strings.HasPrefix(word, typed) && escape(word) == word && !strings.ContainsAny(word, "$`") {
			matches = append(matches, word)
		}
	}
	slices.Sort(matches)
	return slices.Compact(matches), cobra.ShellCompDirectiveNoFileComp
}

func completeFiles(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
	return nil, cobra.ShellCompDirectiveDefault
}

func completeProfiles(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	profiles, _ := config.Profiles()
	return completions(mapped(profiles, func(profile *config.Profile) string { return profile.Name }), typed)
}

// completeSetting completes a setting's name, and then its value.
func (p *program) completeSetting(c *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	if len(args) == 0 {
		var names []string
		for _, s := range config.Table() {
			if s.Reach != config.PerCall || p.lastGiven("profile") != "" {
				names = append(names, s.Name)
			}
		}
		return completions(names, typed)
	}
	s, err := config.Lookup(args[0])
	switch {
	case err != nil || c.Name() != "set":
		return completions(nil, typed)
	case s.IsPath():
		return completeFiles(c, args, typed)
	case s.IsSwitch():
		return completions([]string{"true", "false"}, typed)
	}
	return completions(s.Choices, typed)
}

// entriesToComplete returns the cache's entries, most recently used first. Completion has nowhere to
// show an error, so after an error it returns no entries.
func (p *program) entriesToComplete() []upkeep.Summary {
	s, err := config.Load(p.line)
	if err != nil {
		return nil
	}
	if _, err := os.Stat(s.Dir); err != nil {
		return nil // pressing Tab shouldn't make a cache
	}
	p.quiet = true
	list, _ := p.local(&s).List(upkeep.Selection{})
	sortEntries(list, "used")
	return list
}

func (p *program) completeNames(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return completions(mapped(p.entriesToComplete(), func(e upkeep.Summary) string { return e.Name }), typed)
}

func (p *program) completeTags(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	var tags []string
	for _, e := range p.entriesToComplete() {
		tags = append(tags, e.Tags...)
	}
	return completions(tags, typed)
}

func (p *program) completeKeys(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	const most, described = 200, 60
	var keys []string
	for _, e := range p.entriesToComplete() {
		key := e.Key.Short()
		if len(typed) > len(key) {
			key = e.Key.String()
		}
		if strings.HasPrefix(key, typed) && len(keys) < most {
			keys = append(keys, key+"\t"+clip(escape(commandText(e.Command)), described))
		}
	}
	return keys, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
}
