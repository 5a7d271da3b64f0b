package cmd

import (
	"fmt"
	"maps"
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

// observedTable returns a table of what an entry's run depended on. It lists the project's files first,
// then other files, and then a count for each system directory. Scratch files, and directories that
// were only passed through, appear only with --json.
func observedTable(d *upkeep.Details) *table {
	t := newTable(column{}, column{}, column{noClip: true})
	folded := map[string]int{}
	for _, outside := range []bool{false, true} {
		for _, seen := range d.Observed {
			switch dir := systemDir(seen.Path); {
			case strings.HasPrefix(seen.Path, "/") != outside, seen.How == "directory", seen.How == "scratch":
			case dir != "":
				folded[dir]++
			default:
				t.add("  "+seen.How, shortDigest(seen.Digest), seen.Path)[1].style = dim
			}
		}
	}
	for _, dir := range slices.Sorted(maps.Keys(folded)) {
		t.add("  system", "", fmt.Sprintf("%s (%s; --json lists them)", dir, plural(folded[dir], "path", "paths")))[2].style = dim
	}
	return t
}

// systemDir returns the system directory, such as /usr/, that holds path, or "" if none does.
func systemDir(path string) string {
	for _, dir := range []string{"/usr/", "/etc/", "/bin/", "/sbin/", "/lib/", "/lib64/", "/nix/", "/proc/", "/sys/", "/dev/"} {
		if strings.HasPrefix(path+"/", dir) {
			return dir
		}
	}
	return ""
}
