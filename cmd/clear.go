package cmd

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/upkeep"
)

type touchReport struct {
	Entries int `json:"entries"`
}

func (p *program) touchCommand() *cobra.Command {
	c := &cobra.Command{
		Use:     "touch SELECTION",
		Short:   "Make entries fresh again",
		Long:    "Their age counts from now. The exit code is 1 if nothing is selected.",
		Example: "  cachier touch --name curl\n  cachier touch --stale-after 1w 5e1f03aa",
	}
	c.RunE = p.withSelection(func(local upkeep.Local, sel upkeep.Selection) error {
		if sel.IsAll() {
			return hint.Errorf(helpHint(c), "touch needs a selection")
		}
		n, err := local.Touch(sel)
		if err == nil {
			err = p.report(touchReport{n}, "touched "+entryCount(n))
		}
		return noIf(n == 0, err)
	})
	p.addSettings(c.Flags(), named("stale-after", "max-age"))
	c.Flags().Lookup("stale-after").Usage = "give the entries this new limit"
	c.Flags().Lookup("max-age").Usage = "give the entries this new maximum age"
	p.addJSON(c)
	p.takeSelection(c)
	return c
}

type clearReport struct {
	Entries int   `json:"entries"`
	Bytes   int64 `json:"bytes"`
}

func (p *program) clearCommand() *cobra.Command {
	var all bool
	c := &cobra.Command{
		Use:   "clear [SELECTION]",
		Short: "Remove entries, and free their space",
		Long:  "With no selection it needs --all, or a yes at the terminal. The exit code is 1 if the call or the keys given have no entry.",
		Example: `  cachier clear -- curl -fsS https://example.com
  cachier clear --tag nightly --older-than 1w
  cachier clear --all`,
		RunE: p.withSelection(func(local upkeep.Local, sel upkeep.Selection) error {
			if err := p.confirmClear(sel, all); err != nil {
				return err
			}
			freed, err := p.target(local).Clear(sel)
			if err == nil {
				err = p.report(clearReport{freed.Entries, freed.Bytes}, "removed "+entryCount(freed.Entries)+", freed "+size(freed.Bytes))
			}
			return noIf(freed.Entries == 0 && sel.NamesEntries(), err)
		}),
	}
	c.Flags().BoolVar(&all, "all", false, "remove every entry, without asking")
	p.takeRemote(c)
	p.addJSON(c)
	p.takeSelection(c)
	return c
}

// confirmClear returns nil if clear may go ahead. Removing every entry needs --all, or a yes at the
// terminal; any other answer there gives errNo.
func (p *program) confirmClear(sel upkeep.Selection, all bool) error {
	switch {
	case all && !sel.IsAll():
		return errors.New("--all can't go with a selection")
	case all || !sel.IsAll():
		return nil
	case !proc.IsTerminal(os.Stdin) || !proc.IsTerminal(os.Stderr):
		return hint.Errorf("give a selection, or --all", "clear was not told what to remove")
	case !p.ask("remove every entry?"):
		return errNo
	}
	return nil
}
