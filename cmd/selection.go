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

// takeSelection adds to c the flags, help and completion for selecting entries. Call it after adding
// c's own flags, or takeCall would mark those that are also run's as only part of a call.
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

// withSelection returns the RunE of a subcommand whose arguments are a selection. It parses the
// selection, computes the key if the selection is a call, and calls do.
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

// callOrKeys loads the settings and parses a selection. args are c's arguments, without any at the
// start that are not part of the selection. If isCall is true, s describes a call, whose key the caller
// must compute. Otherwise sel holds the keys and the filters.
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
		// In a call, --name and --tag are labels, as they are for run, and don't filter anything.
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

// checkKey returns an error unless word has the form of a key, or of a long enough prefix. The hint
// guesses what else the user meant.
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

// checkNoCallFlags returns an error if a flag that is only part of a call was given without a call.
// Ignoring the flag would let a call with a forgotten command select every entry.
func checkNoCallFlags(c *cobra.Command) (err error) {
	c.Flags().Visit(func(f *pflag.Flag) {
		if v, ok := f.Value.(*settingFlag); ok && v.callOnly && err == nil {
			err = hint.Errorf("end the call with -- and its command", "%s takes --%s only as part of a call", c.Name(), f.Name)
		}
	})
	return err
}
