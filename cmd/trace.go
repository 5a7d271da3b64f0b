package cmd

import (
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/upkeep"
)

type observationReport struct {
	Path   string `json:"path"`
	How    string `json:"how"`
	Digest string `json:"digest,omitempty"`
}

func reportObservation(seen upkeep.Observation) observationReport {
	return observationReport{jsonText(seen.Path), seen.How, digestText(seen.Digest)}
}

// observedTable puts the project's own files last, beside the outputs, and
// leaves to --json the directories that were only passed through.
func observedTable(d *upkeep.Details) *table {
	t := newTable(column{}, column{}, column{whole: true})
	for _, outside := range []bool{true, false} {
		for _, seen := range d.Observed {
			if strings.HasPrefix(seen.Path, "/") != outside || slices.Contains([]string{"directory", "scratch"}, seen.How) {
				continue
			}
			t.add("  "+seen.How, shortDigest(seen.Digest), seen.Path)[1].style = dim
		}
	}
	return t
}
