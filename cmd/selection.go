package cmd

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/upkeep"
)

const minKeyDigits = 8

const aboutSelection = "SELECTION is keys (8 digits or more), or the filters below, which intersect, or a call: " +
	"run's flags, then -- and the command, or -c, or --key."

// takeSelection makes c a subcommand that selects entries. Add its own flags first.
func (p *program) takeSelection(c *cobra.Command) {
	flags := c.Flags()
	p.addSettings(flags, named("name", "tag"))
	flags.Lookup("name").Usage = "select entries with this name"
	flags.Lookup("tag").Usage = "select entries with this tag, or with any of several"
	flags.Var(nonEmptyFlag(&p.filters.Profile), "from-profile", "select entries stored through the profile `NAME`")
	flags.BoolVar(&p.filters.Stale, "stale", false, "select stale entries")
	flags.Var(p.durationFlag(&p.filters.OlderThan), "older-than", "select entries stored more than `DURATION` ago")
	p.takeCall(c)
	c.Long = strings.TrimSpace(c.Long + "\n\n" + aboutSelection)
	c.ValidArgsFunction = p.completeKeys
}

// withSelection makes the body of a subcommand whose arguments are a selection.
func (p *program) withSelection(do func(upkeep.Local, upkeep.Selection) error) func(*cobra.Command, []string) error {
	return func(c *cobra.Command, args []string) error {
		s, sel, isCall, err := p.callOrKeys(c, args)
		if err == nil && isCall {
			sel.Call, err = p.engine(&s).Key(p.newCall(&s))
		}
		if err != nil {
			return err
		}
		return do(p.local(&s), sel)
	}
}

// callOrKeys reads a selection. args is the end of c's arguments, where the
// selection's words are.
func (p *program) callOrKeys(c *cobra.Command, args []string) (s config.Settings, sel upkeep.Selection, isCall bool, err error) {
	sel, words, command := p.filters, args, []string(nil)
	dash := c.ArgsLenAtDash()
	if dash >= 0 {
		split := max(len(args)-(c.Flags().NArg()-dash), 0)
		words, command = args[:split], args[split:]
	}
	if len(words) > 0 {
		if err := p.checkBareWord(words[0]); err != nil {
			return s, sel, false, err
		}
	}
	p.line.Command = command
	s, err = p.settings()
	typedCall := dash >= 0 || p.line.Shell != "" || p.given("key") != nil
	switch {
	case err != nil:
		return s, sel, false, err
	case typedCall && len(words) > 0:
		return s, sel, false, hint.Errorf("give keys or a call, not both", "unexpected argument %q", words[0])
	case typedCall || len(words) == 0 && hasCall(&s):
		// Here --name and --tag are run's labels, and no part of the key.
		return s, sel, true, p.checkCall(c, &s)
	}
	for _, word := range words {
		if err := checkKey(c, word); err != nil {
			return s, sel, false, err
		}
	}
	if len(p.given("name")) > 1 {
		return s, sel, false, hint.Errorf("filters intersect; to pick several kinds of entry, give them tags", "--name is given twice")
	}
	sel.Keys, sel.Name, sel.Tags = words, p.lastGiven("name"), p.given("tag")
	return s, sel, false, checkNoCallFlags(c)
}

func checkKey(c *cobra.Command, word string) error {
	isHex := strings.Trim(word, "0123456789abcdefABCDEF") == ""
	if isHex && len(word) >= minKeyDigits && len(word) <= 2*digest.Size {
		return nil
	}
	cure := "`cachier ls` lists the keys"
	switch {
	case strings.Contains(word, "://"):
		word = config.Redact(word)
		if c.Flags().Lookup("remote") != nil {
			cure = "for a remote, put --remote before its URL"
		}
	case strings.Trim(word, "0123456789") == "" && c.Flags().Lookup("limit") != nil:
		cure = "for a number of rows, write --limit " + word
	case isHex || c.Flags().Lookup(shellFlagName) == nil:
	case c.Flags().Lookup("stale") != nil:
		cure = fmt.Sprintf("for a name, write --name %s; for a command, put -- before it", shellWords([]string{word}))
	default:
		cure = "for a command, put -- before it"
	}
	return hint.Errorf(cure, "%q is not a key: that is %d to %d hex digits", word, minKeyDigits, 2*digest.Size)
}

// checkNoCallFlags refuses run's flags where there is no call, so that half a
// call never selects everything.
func checkNoCallFlags(c *cobra.Command) (err error) {
	c.Flags().Visit(func(f *pflag.Flag) {
		if v, ok := f.Value.(*settingFlag); ok && v.callOnly && err == nil {
			err = hint.Errorf("end the call with -- and its command", "%s takes --%s only as part of a call", c.Name(), f.Name)
		}
	})
	return err
}
