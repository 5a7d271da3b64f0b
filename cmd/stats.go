package cmd

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/units"
	"github.com/cachier-cli/cachier/store"
)

const (
	namesShown    = 10
	statsBarWidth = 20
)

func (p *program) statsCommand() *cobra.Command {
	var reset, prometheus bool
	c := &cobra.Command{
		Use:     "stats",
		Short:   "Print the hit rate, the time saved and the size",
		Example: "  cachier stats\n  cachier stats --prometheus > cachier.prom",
		Args:    arguments(0, 0),
		RunE: func(*cobra.Command, []string) error {
			if prometheus && p.json {
				return errors.New("--prometheus can't go with --json")
			}
			s, err := p.settings()
			if err != nil {
				return err
			}
			stats, err := p.local(&s).Stats(reset)
			switch {
			case err != nil:
				return err
			case p.json:
				return p.out.json(reportStats(&stats, &s))
			case prometheus:
				p.printMetrics(&stats, &s)
			default:
				p.printStats(&stats, &s)
			}
			return nil
		},
	}
	c.Flags().BoolVar(&reset, "reset", false, "first zero the counts of hits, misses and time saved")
	c.Flags().BoolVar(&prometheus, "prometheus", false, "print Prometheus's text format")
	return p.addJSON(c)
}

type statsReport struct {
	Entries  int64        `json:"entries"`
	Bytes    int64        `json:"bytes"`
	MaxBytes int64        `json:"max_bytes"`
	Hits     int64        `json:"hits"`
	Misses   int64        `json:"misses"`
	Saved    float64      `json:"saved_seconds"`
	Names    []nameReport `json:"names"`
	Enabled  bool         `json:"enabled"`
}

type nameReport struct {
	Name   string  `json:"name"`
	Hits   int64   `json:"hits"`
	Misses int64   `json:"misses"`
	Saved  float64 `json:"saved_seconds"`
}

func reportStats(stats *store.Stats, s *config.Settings) statsReport {
	names := mapped(stats.Names, func(n store.NameTally) nameReport {
		return nameReport{jsonText(n.Name), n.Hits, n.Misses, n.Saved.Seconds()}
	})
	return statsReport{stats.Entries, stats.Bytes, int64(s.MaxSize), stats.Hits, stats.Misses, stats.Saved.Seconds(), names, s.Enabled}
}

func fraction(part, whole int64) float64 { return float64(part) / float64(max(whole, 1)) }

// gauge returns a bar that shows part as a fraction of whole, or "" if stdout is not a terminal.
func (o *output) gauge(part, whole int64) string {
	if !o.isTerminal() {
		return ""
	}
	return bar(fraction(part, whole), statsBarWidth)
}

func (p *program) printStats(stats *store.Stats, s *config.Settings) {
	calls, entries := stats.Hits+stats.Misses, count(stats.Entries)
	if s.MaxEntries > 0 {
		entries += " of " + count(s.MaxEntries)
	}
	used := size(stats.Bytes)
	if s.MaxSize != units.Unlimited {
		used += " of " + s.MaxSize.String()
	}
	rate := "no calls yet"
	if calls > 0 {
		rate = fmt.Sprintf("%.0f%% (%s, %s)", 100*fraction(stats.Hits, calls), plural(stats.Hits, "hit", "hits"), plural(stats.Misses, "miss", "misses"))
	}
	t := newTable(column{}, column{}, column{})
	if !s.Enabled {
		t.add("cache", "off, by "+s.Origin("enabled").String())[1].style = yellow
	}
	t.add("hit rate", rate, p.out.gauge(stats.Hits, calls))[2].style = green
	t.add("time saved", units.Rounded(stats.Saved))
	t.add("size", used, p.out.gauge(stats.Bytes, int64(s.MaxSize)))
	t.add("entries", entries)
	p.out.table(t)
	if len(stats.Names) == 0 {
		return
	}
	t = newTable(column{title: "NAME", limit: 2 * nameColumn}, column{title: "HITS", right: true},
		column{title: "MISSES", right: true}, column{title: "SAVED", right: true}, column{})
	for _, n := range stats.Names[:min(len(stats.Names), namesShown)] {
		t.add(n.Name, count(n.Hits), count(n.Misses), units.Rounded(n.Saved), p.out.gauge(n.Hits, stats.Names[0].Hits))[4].style = green
	}
	p.out.line("")
	p.out.table(t)
}

func (p *program) printMetrics(stats *store.Stats, s *config.Settings) {
	describe := func(name, kind, help string) {
		p.out.line("# HELP cachier_%s %s\n# TYPE cachier_%[1]s %[3]s", name, help, kind)
	}
	sample := func(series string, value float64) {
		p.out.line("cachier_%s %s", series, strconv.FormatFloat(value, 'f', -1, 64))
	}
	gauge := func(name, help string, value int64) {
		describe(name, "gauge", help)
		sample(name, float64(value))
	}
	label := strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	counter := func(name, help string, of func(store.Tally) float64) {
		describe(name, "counter", help+".")
		sample(name, of(stats.Tally))
		describe("name_"+name, "counter", help+", by name.")
		for _, n := range stats.Names {
			sample(`name_`+name+`{name="`+label.Replace(escape(n.Name))+`"}`, of(n.Tally))
		}
	}
	gauge("entries", "Entries in the cache.", stats.Entries)
	gauge("size_bytes", "Size of the cache.", stats.Bytes)
	gauge("max_size_bytes", "Limit on the size of the cache.", int64(s.MaxSize))
	counter("hits_total", "Calls that were replayed", func(t store.Tally) float64 { return float64(t.Hits) })
	counter("misses_total", "Calls that found no entry to replay", func(t store.Tally) float64 { return float64(t.Misses) })
	counter("saved_seconds_total", "Run time that hits saved", func(t store.Tally) float64 { return t.Saved.Seconds() })
}
