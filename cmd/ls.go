package cmd

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/units"
	"github.com/cachier-cli/cachier/internal/upkeep"
)

// These are the greatest widths of the NAME and TAGS columns.
const (
	nameColumn = 12
	tagsColumn = 10
)

func sortOrders() []string { return []string{"used", "stored", "hits", "size", "saved"} }

func (p *program) lsCommand() *cobra.Command {
	var order string
	limit := math.MaxInt
	c := &cobra.Command{
		Use:     "ls [SELECTION]",
		Short:   "List entries",
		Long:    "SIZE is what an entry counts against max-size. A file that several entries share is included in the SIZE of each, but counts only once against max-size.",
		Example: "  cachier ls --sort size --limit 10\n  cachier ls --tag nightly --stale --json",
		RunE: p.withSelection(func(local upkeep.Local, sel upkeep.Selection) error {
			if !slices.Contains(sortOrders(), order) {
				return fmt.Errorf("--sort: %q is not one of %s", order, strings.Join(sortOrders(), ", "))
			}
			list, err := p.target(local).List(sel)
			if err != nil {
				return err
			}
			if order != "size" { // cut the list first, so that only the entries shown are measured
				list = firstEntries(list, order, limit)
			}
			if p.given("remote") == nil {
				if err := local.Index.Measure(list); err != nil {
					return err
				}
			}
			list = firstEntries(list, order, limit)
			if p.json {
				return p.out.json(mapped(list, reportEntry))
			}
			return p.list(nil, len(list), entryTable(list, order), "no entries")
		}),
	}
	c.Flags().StringVar(&order, "sort", "used", "the `ORDER`, latest or greatest first: used (the default), stored, hits, size or saved")
	c.Flags().Var(limitFlag(&limit), "limit", "list only the first `N`")
	p.takeRemote(c)
	p.addJSON(c)
	p.takeSelection(c)
	return c
}

func firstEntries(list []upkeep.Summary, order string, limit int) []upkeep.Summary {
	sortEntries(list, order)
	return list[:min(len(list), limit)]
}

func sortEntries(list []upkeep.Summary, order string) {
	slices.SortFunc(list, func(a, b upkeep.Summary) int {
		first := 0
		switch order {
		case "stored":
			first = b.Stored.Compare(a.Stored)
		case "hits":
			first = cmp.Compare(b.Hits, a.Hits)
		case "size":
			first = cmp.Compare(cacheBytes(&b), cacheBytes(&a))
		case "saved":
			first = cmp.Compare(b.Saved, a.Saved)
		}
		return cmp.Or(first, b.Used.Compare(a.Used), bytes.Compare(a.Key[:], b.Key[:]))
	})
}

// cacheBytes returns the size that the entry counts against max-size. If that hasn't been measured, as
// for a remote's entry, it returns the size of the result.
func cacheBytes(e *upkeep.Summary) int64 { return cmp.Or(e.Room, e.Size) }

type entryReport struct {
	Key        string     `json:"key"`
	Name       string     `json:"name"`
	Command    []string   `json:"command"`
	Dir        string     `json:"dir"`
	Tags       []string   `json:"tags"`
	Profile    string     `json:"profile"`
	Size       int64      `json:"size"`
	Room       int64      `json:"cache_bytes,omitempty"`
	Hits       int64      `json:"hits"`
	Stale      bool       `json:"stale"`
	Stored     *time.Time `json:"stored"`
	Used       *time.Time `json:"used"`
	FreshSince *time.Time `json:"fresh_since"`
	StaleAfter *float64   `json:"stale_after_seconds"`
	MaxAge     *float64   `json:"max_age_seconds"`
	Run        float64    `json:"run_seconds"`
	Saved      float64    `json:"saved_seconds"`
}

func reportEntry(e upkeep.Summary) entryReport {
	return entryReport{
		Key: e.Key.String(), Name: jsonText(e.Name), Command: jsonTexts(e.Command), Dir: jsonText(e.Dir),
		Tags: jsonTexts(e.Tags), Profile: jsonText(e.Profile), Size: e.Size, Room: e.Room, Hits: e.Hits, Stale: upkeep.IsStale(&e),
		Stored: jsonTime(e.Stored), Used: jsonTime(e.Used), FreshSince: jsonTime(e.Fresh),
		StaleAfter: jsonLimit(e.StaleAfter), MaxAge: jsonLimit(e.MaxAge), Run: e.Duration.Seconds(), Saved: e.Saved.Seconds(),
	}
}

// isLimit reports whether d is a real age limit, and not one of the two values that mean "never".
func isLimit(d time.Duration) bool { return d != entry.Never && d < units.Never }

// jsonLimit returns an age limit in seconds, or nil (JSON's null) if there is no limit.
func jsonLimit(d time.Duration) *float64 {
	if !isLimit(d) {
		return nil
	}
	return new(d.Seconds())
}

// entryTable returns the table that ls prints. There is room for only one column of times, which shows
// the time saved if order is "saved", and otherwise the age.
func entryTable(list []upkeep.Summary, order string) *table {
	const timeIndex = 4
	cols := []column{
		{title: "KEY"}, {title: "NAME", limit: nameColumn}, {title: "SIZE", right: true}, {title: "HITS", right: true}, {title: "AGE"},
	}
	if order == "saved" {
		cols[timeIndex].title = "SAVED"
	}
	tagged := slices.ContainsFunc(list, func(e upkeep.Summary) bool { return len(e.Tags) > 0 })
	if tagged {
		cols = append(cols, column{title: "TAGS", limit: tagsColumn})
	}
	t := newTable(append(cols, column{title: "COMMAND"})...)
	for _, e := range list {
		texts := []string{e.Key.Short(), e.Name, size(cacheBytes(&e)), count(e.Hits), strings.TrimSuffix(ago(e.Stored), " ago")}
		if order == "saved" {
			texts[timeIndex] = units.Rounded(e.Saved)
		}
		stale := upkeep.IsStale(&e)
		if stale {
			texts[timeIndex] += " stale"
		}
		if tagged {
			texts = append(texts, strings.Join(e.Tags, ","))
		}
		row := t.add(append(texts, commandText(e.Command))...)
		row[0].style = dim
		if stale {
			row[timeIndex].style = yellow
		}
	}
	return t
}
