package cmd

import (
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/upkeep"
	"github.com/cachier-cli/cachier/store"
)

func (p *program) logCommand() *cobra.Command {
	var evictions, empty bool
	limit := math.MaxInt
	c := &cobra.Command{
		Use:     "log [SELECTION]",
		Short:   "List recent hits, misses and evictions, with reasons",
		Long:    "The log also holds results that were not stored, and refreshes. It is bounded, and the latest event comes last.",
		Example: "  cachier log --limit 20\n  cachier log --name make\n  cachier log --evictions",
		RunE: p.withSelection(func(local upkeep.Local, sel upkeep.Selection) error {
			if empty {
				if !sel.IsAll() || evictions || limit != math.MaxInt || p.json {
					return errors.New("--clear empties the whole log, and goes with no selection or other flag")
				}
				return local.ClearLog()
			}
			events, err := local.Log(sel)
			if err != nil {
				return err
			}
			if evictions {
				events = slices.DeleteFunc(events, func(event store.Event) bool { return event.Kind != store.Evicted })
			}
			return p.printEvents(events[max(len(events)-limit, 0):])
		}),
	}
	c.Flags().BoolVar(&evictions, "evictions", false, "list only evictions")
	c.Flags().Var(limitFlag(&limit), "limit", "list only the last `N`")
	c.Flags().BoolVar(&empty, "clear", false, "empty the log")
	p.addJSON(c)
	p.takeSelection(c)
	return c
}

type eventReport struct {
	Time    *time.Time      `json:"time"`
	Event   store.EventKind `json:"event"`
	Key     *string         `json:"key"`
	Name    string          `json:"name"`
	Profile string          `json:"profile"`
	Reason  string          `json:"reason"`
}

func reportEvent(e store.Event) eventReport {
	return eventReport{jsonTime(e.Time), e.Kind, jsonKey(e.Key), jsonText(e.Name), jsonText(e.Profile), jsonText(e.Reason)}
}

func (p *program) printEvents(events []store.Event) error {
	t := newTable(column{title: "WHEN", right: true}, column{title: "EVENT"}, column{title: "KEY"},
		column{title: "NAME", limit: nameColumn}, column{title: "REASON", noClip: true})
	for _, e := range events {
		reason := e.Reason
		if e.Profile != "" {
			reason = strings.TrimSpace(reason + " (profile " + e.Profile + ")")
		}
		row := t.add(ago(e.Time), string(e.Kind), shortKey(e.Key), e.Name, reason)
		row[1].style, row[2].style = eventStyle(e.Kind), dim
	}
	return p.list(mapped(events, reportEvent), len(events), t, "no events")
}

func eventStyle(kind store.EventKind) style {
	switch kind {
	case store.Hit:
		return green
	case store.Miss:
		return yellow
	case store.NotStored, store.RefreshFailed, store.AuditFailed:
		return red
	default:
		return plain
	}
}
