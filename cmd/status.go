package cmd

import (
	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/engine"
	"github.com/cachier-cli/cachier/internal/explain"
	"github.com/cachier-cli/cachier/internal/units"
)

// reasonsShown keeps the answer on one screen after a switch of branches.
const reasonsShown = 20

func (p *program) statusCommand() *cobra.Command {
	c := &cobra.Command{
		Use:     "status CALL",
		Aliases: []string{"explain"},
		Short:   "Say whether a call would hit, and if not, why",
		Long: "A miss is compared with the nearest recent entry that has the same arguments and directory, or else the same name. " +
			"The exit code is 0 for a fresh entry, and otherwise 1. The command is not run, and no entry changes.\n\n" + aboutCall,
		Example: "  cachier status -i src -i Makefile -o app -- make app\n  cachier status -p build",
	}
	return p.onlyCall(p.addJSON(c), p.status)
}

type statusReport struct {
	State   engine.State   `json:"state"`
	Key     *string        `json:"key"`
	Reasons []reasonReport `json:"reasons"`
}

type reasonReport struct {
	Kind explain.Kind `json:"kind"`
	Name string       `json:"name"`
	Text string       `json:"text"`
}

func (p *program) status(s *config.Settings) error {
	status, err := p.engine(s).Status(p.newCall(s))
	if err != nil {
		return err
	}
	if p.json {
		r := statusReport{status.State, jsonKey(status.Key), []reasonReport{}}
		for _, reason := range status.Reasons {
			r.Reasons = append(r.Reasons, reasonReport{reason.Kind, jsonText(reason.Name), jsonText(reason.Text)})
		}
		err = p.out.json(r)
	} else {
		p.printStatus(status)
	}
	return noIf(status.State != engine.StateHit, err)
}

func (p *program) printStatus(status engine.Status) {
	colour := map[engine.State]style{engine.StateHit: green, engine.StateStale: yellow, engine.StateMiss: red}
	head := p.out.paint(colour[status.State], string(status.State))
	if !status.Key.IsZero() {
		head += " " + status.Key.Short()
	}
	if e := status.Entry; e != nil && status.State == engine.StateHit {
		head += ": stored " + ago(e.Stored) + ", " + size(e.Size()) + ", saves " + units.Rounded(e.Duration)
	}
	p.out.line("%s", head)
	for i, reason := range status.Reasons {
		if i == reasonsShown && !p.verbose {
			p.out.line("  and %s more, which -v lists", count(len(status.Reasons)-i))
			break
		}
		p.out.line("  %s", escape(reason.Text))
	}
}

// jsonKey is null for a call that can have no key.
func jsonKey(key digest.Key) *string {
	if key.IsZero() {
		return nil
	}
	return new(key.String())
}

func shortKey(key digest.Key) string {
	if key.IsZero() {
		return "-"
	}
	return key.Short()
}
