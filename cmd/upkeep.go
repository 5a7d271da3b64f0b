package cmd

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/upkeep"
)

func (p *program) gcCommand() *cobra.Command {
	var options upkeep.GCOptions
	c := &cobra.Command{
		Use:   "gc",
		Short: "Remove stale entries and debris, and evict to the limits",
		Long: "An entry stored with --next-time stays until its --max-age. gc is safe beside running calls, " +
			"and runs by itself once in each cleanup-interval.",
		Example: "  cachier gc\n  cachier gc --max-size 1GB --older-than 4w --dry-run",
		Args:    arguments(0, 0),
		RunE: p.withCache(func(local upkeep.Local, _ []string) error {
			result, err := p.target(local).GC(options)
			if err != nil {
				return err
			}
			return p.printGC(&result, options.DryRun)
		}),
	}
	p.addSettings(c.Flags(), named("max-size", "max-entries", "min-free", "eviction"))
	c.Flags().Var(p.durationFlag(&options.OlderThan), "older-than", "also remove entries stored more than `DURATION` ago")
	c.Flags().BoolVar(&options.DryRun, "dry-run", false, "list what would go, and remove nothing")
	p.takeRemote(c)
	return p.addJSON(c)
}

type gcReport struct {
	DryRun         bool     `json:"dry_run"`
	Entries        int      `json:"entries"`
	Expired        []string `json:"expired"`
	Evicted        []string `json:"evicted"`
	Orphans        int      `json:"orphans"`
	TemporaryFiles int      `json:"temporary_files"`
	LockFiles      int      `json:"lock_files"`
	Bytes          int64    `json:"bytes"`
	BytesLeft      int64    `json:"bytes_left"`
}

func keyTexts(list []upkeep.Summary) []string {
	return mapped(list, func(e upkeep.Summary) string { return e.Key.String() })
}

func (p *program) printGC(r *upkeep.GCResult, dryRun bool) error {
	gone := slices.Concat(r.Expired, r.Evicted)
	if (dryRun || p.verbose) && !p.json && len(gone) > 0 {
		p.EndProgress()
		p.out.table(entryTable(gone, ""))
	}
	things := []string{entryCount(len(gone))}
	if len(gone) > 0 {
		things[0] += fmt.Sprintf(" (%s expired, %s evicted)", count(len(r.Expired)), count(len(r.Evicted)))
	}
	if n := r.Orphans + r.TemporaryFiles + r.LockFiles; n > 0 {
		things = append(things, plural(n, "stray file", "stray files"))
	}
	format := "removed %s, freed %s, left %s"
	if dryRun {
		format = "would remove %s, free %s, leave %s"
	}
	return p.report(
		gcReport{dryRun, len(gone), keyTexts(r.Expired), keyTexts(r.Evicted), r.Orphans, r.TemporaryFiles, r.LockFiles, r.Freed, r.Size},
		fmt.Sprintf(format, strings.Join(things, " and "), size(r.Freed), size(r.Size)))
}

func (p *program) verifyCommand() *cobra.Command {
	var repair bool
	c := &cobra.Command{
		Use:     "verify",
		Short:   "Check every digest, and the index",
		Long:    "The exit code is 1 if there was damage, repaired or not.",
		Example: "  cachier verify\n  cachier verify --repair",
		Args:    arguments(0, 0),
		RunE: p.withCache(func(local upkeep.Local, _ []string) error {
			verified, err := p.target(local).Verify(repair)
			if err == nil {
				err = p.printVerified(&verified, repair)
			}
			return noIf(len(verified.Damage) > 0, err)
		}),
	}
	c.Flags().BoolVar(&repair, "repair", false, "drop what is damaged")
	p.takeRemote(c)
	return p.addJSON(c)
}

type verifyReport struct {
	Entries  int            `json:"entries"`
	Blobs    int            `json:"blobs"`
	Bytes    int64          `json:"bytes"`
	Damage   []damageReport `json:"damage"`
	Repaired bool           `json:"repaired"`
}

type damageReport struct {
	Key     *string `json:"key"`
	Name    string  `json:"name"`
	Problem string  `json:"problem"`
}

func (p *program) printVerified(v *upkeep.Verified, repair bool) error {
	r := verifyReport{v.Entries, v.Blobs, v.Bytes, []damageReport{}, v.Repaired || repair && len(v.Damage) > 0}
	t := newTable(column{}, column{limit: nameColumn}, column{noClip: true})
	for _, d := range v.Damage {
		r.Damage = append(r.Damage, damageReport{jsonKey(d.Key), jsonText(d.Name), jsonText(d.Problem)})
		t.add(shortKey(d.Key), d.Name, d.Problem)[2].style = red
	}
	verdict := "no damage"
	if len(v.Damage) > 0 {
		verdict = plural(len(v.Damage), "fault", "faults") + ", which --repair drops"
	}
	if r.Repaired {
		verdict = plural(len(v.Damage), "fault", "faults") + ", now dropped"
	}
	if !p.json {
		p.EndProgress()
		p.out.table(t)
	}
	return p.report(r, fmt.Sprintf("checked %s and %s (%s): %s", entryCount(v.Entries), plural(v.Blobs, "blob", "blobs"), size(v.Bytes), verdict))
}
