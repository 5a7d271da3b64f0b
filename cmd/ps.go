package cmd

import (
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/upkeep"
)

func (p *program) psCommand() *cobra.Command {
	return p.addJSON(&cobra.Command{
		Use:     "ps",
		Short:   "List what is being computed now",
		Long:    "A call is running, running in the background, or queued behind max-workers. The process is cachier's own.",
		Example: "  cachier ps",
		Args:    arguments(0, 0),
		RunE:    p.withCache(func(local upkeep.Local, _ []string) error { return p.ps(local) }),
	})
}

type processReport struct {
	PID     int        `json:"pid"`
	State   string     `json:"state"`
	Since   *time.Time `json:"since"`
	Key     string     `json:"key"`
	Name    string     `json:"name"`
	Command []string   `json:"command"`
}

func (p *program) ps(local upkeep.Local) error {
	processes, err := local.Running()
	if err != nil {
		return err
	}
	reports := []processReport{}
	t := newTable(column{title: "PID", right: true}, column{title: "STATE"}, column{title: "SINCE", right: true},
		column{title: "KEY"}, column{title: "NAME", limit: nameColumn}, column{title: "COMMAND"})
	for _, r := range processes {
		state := "running"
		switch {
		case r.Queued:
			state = "queued"
		case r.Background:
			state = "background"
		}
		reports = append(reports, processReport{r.PID, state, jsonTime(r.Since), r.Key.String(), jsonText(r.Name), jsonTexts(r.Command)})
		t.add(strconv.Itoa(r.PID), state, ago(r.Since), r.Key.Short(), r.Name, commandText(r.Command))[3].style = dim
	}
	return p.list(reports, len(reports), t, "nothing is running")
}
