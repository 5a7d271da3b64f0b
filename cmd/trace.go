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

func reportTrace(d *upkeep.Details) (observed []observationReport, removed []string) {
	for _, seen := range d.Observed {
		r := observationReport{Path: jsonText(seen.Path), How: seen.How}
		if seen.Blob != nil {
			r.Digest = seen.Blob.Digest.String()
		}
		observed = append(observed, r)
	}
	for _, path := range d.Removed {
		removed = append(removed, jsonText(path))
	}
	return observed, removed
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
			digest := ""
			if seen.Blob != nil {
				digest = shortDigest(seen.Blob.Digest)
			}
			t.add("  "+seen.How, digest, seen.Path)[1].style = dim
		}
	}
	return t
}
