package cmd

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/remote/signing"
	"github.com/cachier-cli/cachier/internal/upkeep"
)

// target is the cache that ls, clear, gc and verify act on: either the local cache or a remote.
type target interface {
	List(upkeep.Selection) ([]upkeep.Summary, error)
	Clear(upkeep.Selection) (upkeep.Freed, error)
	GC(upkeep.GCOptions) (upkeep.GCResult, error)
	Verify(repair bool) (upkeep.Verified, error)
}

// target returns the remote if the command line has --remote, and otherwise the local cache. A remote
// from any other source doesn't count, so that `clear --all` never empties a team's cache by surprise.
func (p *program) target(local upkeep.Local) target {
	if p.given("remote") != nil {
		return local.Remote()
	}
	return local
}

// takeRemote adds to c the flags that make it act on a remote in place of the local cache.
func (p *program) takeRemote(c *cobra.Command) {
	p.addSettings(c.Flags(), named("remote", "remote-mode", "remote-timeout"))
	c.Flags().Lookup("remote").Usage = "act on this remote, and not on the local cache"
}

func (p *program) pushCommand() *cobra.Command {
	return p.transferCommand("pushed", (*upkeep.Remote).Push, &cobra.Command{
		Use:     "push [SELECTION]",
		Short:   "Upload entries to the remote",
		Long:    "An entry is skipped if the remote has it, or a fresher one.",
		Example: "  cachier push --remote s3://bucket/cache\n  cachier push --tag release --sign-key ci-key",
	})
}

func (p *program) pullCommand() *cobra.Command {
	return p.transferCommand("pulled", (*upkeep.Remote).Pull, &cobra.Command{
		Use:     "pull [SELECTION]",
		Short:   "Download entries from the remote",
		Long:    "An entry keeps its stored time, and is skipped if the cache's entry for that key is at least as fresh.",
		Example: "  cachier pull --remote s3://bucket/cache\n  cachier pull --name make --trust-key ci-key.pub",
	})
}

func (p *program) transferCommand(verb string, transfer func(*upkeep.Remote, upkeep.Selection) (upkeep.Moved, error), c *cobra.Command) *cobra.Command {
	c.Long += " The exit code is 1 if an entry was refused, or if the call or the keys given have no entry."
	c.RunE = p.withSelection(func(local upkeep.Local, sel upkeep.Selection) error {
		t, err := transfer(local.Remote(), sel)
		if err == nil {
			err = p.printMoved(verb, t)
		}
		return noIf(t.Refused > 0 || t.Entries+t.Skipped == 0 && sel.NamesEntries(), err)
	})
	p.addSettings(c.Flags(), isRemote)
	p.addSettings(c.Flags(), named("max-workers"))
	p.addJSON(c)
	p.takeSelection(c)
	return c
}

type unlockReport struct {
	Leases int `json:"leases"`
}

func (p *program) unlockCommand() *cobra.Command {
	var all bool
	c := &cobra.Command{
		Use:   "unlock [CALL | KEY...]",
		Short: "Drop the remote's leases, so that other machines stop waiting",
		Long: "It drops all of them unless it is given a call or keys, and then the exit code is 1 if those have none. " +
			"A holder's command runs on. A lease lapses by itself within 15 s of its holder's death.",
		Example: "  cachier unlock --remote redis://cache.internal\n  cachier unlock -i src -i Makefile -o app -- make app",
	}
	c.RunE = p.withSelection(func(local upkeep.Local, sel upkeep.Selection) error {
		if all && sel.NamesEntries() {
			return hint.Errorf(helpHint(c), "--all can't go with a call or keys")
		}
		n, err := local.Remote().Unlock(sel)
		if err == nil {
			err = p.report(unlockReport{n}, "dropped "+plural(n, "lease", "leases"))
		}
		return noIf(n == 0 && sel.NamesEntries(), err)
	})
	c.Flags().BoolVar(&all, "all", false, "drop every lease, as with no arguments")
	p.addSettings(c.Flags(), named("remote", "remote-mode", "remote-timeout"))
	p.addJSON(c)
	p.takeCall(c)
	return c
}

type keygenReport struct {
	Private string `json:"private"`
	Public  string `json:"public"`
}

func (p *program) keygenCommand() *cobra.Command {
	return p.addJSON(&cobra.Command{
		Use:               "keygen FILE",
		Short:             "Make a key for signing shared entries",
		Long:              "It writes an Ed25519 private key to FILE, for --sign-key, and its public key to FILE.pub, for --trust-key. It replaces neither.",
		Example:           "  cachier keygen ci-key",
		Args:              arguments(1, 1),
		ValidArgsFunction: completeFiles,
		RunE: func(_ *cobra.Command, args []string) error {
			path := args[0]
			if err := signing.Generate(path); err != nil {
				return fmt.Errorf("keygen: %w", err)
			}
			return p.report(keygenReport{jsonText(path), jsonText(path + ".pub")},
				escape(fmt.Sprintf("wrote %s, which is secret, and %s.pub", path, path)))
		},
	})
}
