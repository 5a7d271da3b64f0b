package cmd

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/units"
	"github.com/cachier-cli/cachier/internal/upkeep"
	"github.com/cachier-cli/cachier/keying"
)

// historyShown is how many of an entry's latest events show prints without --json.
const historyShown = 10

func (p *program) showCommand() *cobra.Command {
	var file string
	c := &cobra.Command{
		Use:               "show KEY",
		Short:             "Print all that is known of one entry",
		Long:              "That is its labels, what went into its key, its files and its history. Values of variables are never stored.",
		Example:           "  cachier show 5e1f03aa\n  less \"$(cachier show --path build/report.txt 5e1f03aa)\"",
		Args:              cobra.MatchAll(arguments(1, 1), func(c *cobra.Command, args []string) error { return checkKey(c, args[0]) }),
		ValidArgsFunction: p.completeKeys,
		RunE: p.withCache(func(local upkeep.Local, args []string) error {
			if file != "" {
				return p.showPath(local, args[0], file)
			}
			d, err := local.Show(args[0])
			switch {
			case err != nil:
				return err
			case p.json:
				return p.out.json(reportDetails(&d))
			}
			p.printDetails(&d)
			return nil
		}),
	}
	c.Flags().Var(nonEmptyFlag(&file), "path", "print where the stored output `FILE` can be read in place")
	return p.addJSON(c)
}

type pathReport struct {
	Path string `json:"path"`
}

func (p *program) showPath(local upkeep.Local, key, file string) error {
	path, err := local.StoredPath(key, file)
	if err != nil {
		return err
	}
	return p.printPath(pathReport{jsonText(path)}, path)
}

type detailsReport struct {
	entryReport
	Exit    int           `json:"exit"`
	Stdout  int64         `json:"stdout_bytes"`
	Stderr  int64         `json:"stderr_bytes"`
	Foreign bool          `json:"foreign"`
	Signed  bool          `json:"signed"`
	Parts   []partReport  `json:"parts"`
	Files   []fileReport  `json:"files"`
	History []eventReport `json:"history"`

	Observed []observationReport `json:"observed,omitempty"`
	Removed  []string            `json:"removed,omitempty"`
}

type partReport struct {
	Kind   string `json:"kind"`
	Name   string `json:"name"`
	Detail string `json:"detail,omitempty"`
	Digest string `json:"digest,omitempty"`
}

type fileReport struct {
	Path   string `json:"path"`
	Type   string `json:"type"`
	Mode   string `json:"mode"`
	Size   int64  `json:"size"`
	Digest string `json:"digest,omitempty"`
	Target string `json:"target,omitempty"`
}

func digestText(d digest.Digest) string {
	if d == (digest.Digest{}) {
		return ""
	}
	return d.String()
}

func shortDigest(d digest.Digest) string {
	if d == (digest.Digest{}) {
		return ""
	}
	return digest.Key(d).Short()
}

func reportDetails(d *upkeep.Details) detailsReport {
	r := detailsReport{
		entryReport: reportEntry(d.Summary), Exit: d.Entry.Exit, Stdout: d.Entry.Streams.Stdout, Stderr: d.Entry.Streams.Stderr,
		Foreign: d.Foreign, Signed: d.Signed, Parts: []partReport{}, Files: []fileReport{}, History: mapped(d.History, reportEvent),
		Observed: mapped(d.Observed, reportObservation), Removed: jsonTexts(d.Removed),
	}
	for _, part := range d.Parts {
		r.Parts = append(r.Parts, partReport{part.Kind.String(), jsonText(part.Name), jsonText(part.Detail), digestText(part.Digest)})
	}
	types := map[entry.Kind]string{entry.Regular: "file", entry.Directory: "directory", entry.Symlink: "symlink"}
	for _, f := range d.Files {
		r.Files = append(r.Files, fileReport{
			jsonText(f.Path), types[f.Kind], fmt.Sprintf("%04o", f.Mode), f.Blob.Size, digestText(f.Blob.Digest), jsonText(f.Target),
		})
	}
	return r
}

func (p *program) printDetails(d *upkeep.Details) {
	p.out.table(detailFields(d))

	p.printSection("In the key", partsTable(d))
	if len(d.Entry.Trace) > 0 {
		p.printSection("Traced inputs", observedTable(d))
	} else {
		p.printSection("Outputs that the run left unchanged, which a hit requires", observedTable(d))
	}

	files := newTable(column{}, column{right: true}, column{}, column{noClip: true})
	for _, f := range d.Files {
		mode := fmt.Sprintf("  %04o", f.Mode)
		switch f.Kind {
		case entry.Directory:
			files.add(mode, "", "", f.Path+"/")
		case entry.Symlink:
			files.add("  link", "", "", f.Path+" -> "+f.Target)
		default:
			files.add(mode, size(f.Blob.Size), shortDigest(f.Blob.Digest), f.Path)[2].style = dim
		}
	}
	for _, path := range d.Removed {
		files.add("  gone", "", "", path)
	}
	p.printSection("Outputs", files)

	history := newTable(column{}, column{}, column{noClip: true})
	for _, event := range d.History[max(len(d.History)-historyShown, 0):] {
		history.add("  "+ago(event.Time), string(event.Kind), event.Reason)[1].style = eventStyle(event.Kind)
	}
	p.printSection("History", history)
}

// partsTable returns a table of the parts of an entry's key. A traced entry's variables share one row,
// because there may be as many as the environment has.
func partsTable(d *upkeep.Details) *table {
	t := newTable(column{}, column{}, column{noClip: true})
	var variables []string
	for _, part := range d.Parts {
		if part.Kind == keying.Env && len(d.Entry.Trace) > 0 {
			variables = append(variables, part.Name)
			continue
		}
		name := cmp.Or(part.Name, part.Detail)
		if part.Name != "" && part.Detail != "" {
			name += " (" + part.Detail + ")"
		}
		t.add("  "+part.Kind.String(), shortDigest(part.Digest), name)[1].style = dim
	}
	if variables != nil {
		t.add("  "+keying.Env.String(), "", strings.Join(slices.Compact(variables), " "))
	}
	return t
}

func (p *program) printSection(title string, t *table) {
	if len(t.rows) > 0 {
		p.out.line("\n%s", p.out.paint(bold, title+":"))
		p.out.table(t)
	}
}

func detailFields(d *upkeep.Details) *table {
	t := newFields()
	field := func(label, value string) {
		if value != "" {
			t.add(label, value)[0].style = bold
		}
	}
	field("key", d.Key.String())
	field("name", d.Name)
	field("command", commandText(d.Command))
	field("directory", d.Dir)
	field("profile", d.Profile)
	field("tags", shellWords(d.Tags))
	field("exit code", strconv.Itoa(d.Entry.Exit))
	field("size", fmt.Sprintf("%s (stdout %s, stderr %s)", size(d.Size), size(d.Entry.Streams.Stdout), size(d.Entry.Streams.Stderr)))
	field("stored", timestamp(d.Stored))
	if !d.Entry.Touched.IsZero() {
		field("touched", timestamp(d.Entry.Touched))
	}
	field("used", timestamp(d.Used))
	field("freshness", freshnessText(&d.Summary))
	field("run time", units.Rounded(d.Duration))
	field("hits", count(d.Hits)+", which saved "+units.Rounded(d.Saved))
	switch {
	case d.Foreign && d.Signed:
		field("origin", "a remote or an import; it has a signature")
	case d.Foreign:
		field("origin", "a remote or an import")
	}
	return t
}

func freshnessText(e *upkeep.Summary) string {
	facts := []string{"fresh"}
	if upkeep.IsStale(e) {
		facts[0] = "stale"
	}
	if isLimit(e.StaleAfter) {
		facts = append(facts, "--stale-after "+units.FormatDuration(e.StaleAfter))
	}
	if isLimit(e.MaxAge) {
		facts = append(facts, "--max-age "+units.FormatDuration(e.MaxAge))
	}
	if e.NextTime {
		facts = append(facts, "--next-time")
	}
	return strings.Join(facts, ", ")
}
