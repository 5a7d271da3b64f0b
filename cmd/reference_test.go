package cmd

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/config"
)

const referencePath = "../docs/reference.md"

var update = flag.Bool("update", false, "rewrite the generated part of the reference")

func readText(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestReferenceIsCurrent(t *testing.T) {
	page := readText(t, referencePath)
	head, rest, _ := strings.Cut(page, " -->\n")
	_, tail, _ := strings.Cut(rest, "<!-- ")
	want := head + " -->\n" + subcommandsSection() + settingsSection() + "\n<!-- " + tail
	if *update {
		if err := os.WriteFile(referencePath, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if page != want {
		t.Error("the reference is out of date: run go test ./cmd -run Reference -update")
	}
}

func TestReferenceNamesEveryJSONField(t *testing.T) {
	_, section, _ := strings.Cut(readText(t, referencePath), "\n## JSON\n")
	sources, _ := filepath.Glob("*.go")
	tag, fields := regexp.MustCompile("`json:\"([a-z_]+)"), 0
	for _, source := range sources {
		for _, match := range tag.FindAllStringSubmatch(readText(t, source), -1) {
			if fields++; !strings.Contains(section, "`"+match[1]+"`") {
				t.Errorf("%s: the reference doesn't name the field %q", source, match[1])
			}
		}
	}
	if fields == 0 {
		t.Error("no fields were found")
	}
}

// prose keeps Markdown from reading help's text as markup.
func prose(text string) string { return strings.NewReplacer("<", `\<`, "*", `\*`).Replace(text) }

func tableRow(cells ...string) string {
	for i := range cells {
		cells[i] = strings.ReplaceAll(cells[i], "|", `\|`)
	}
	return "| " + strings.Join(cells, " | ") + " |\n"
}

func subcommandsSection() string {
	var b strings.Builder
	b.WriteString("\n## Subcommands\n\nEach also takes the [general](#general) flags. The flags of `run` are the [settings](#settings).\n")
	walk(new(program).tree(), func(c *cobra.Command) {
		if !c.HasParent() || c.Hidden {
			return
		}
		fmt.Fprintf(&b, "\n### %s\n\n`%s`", strings.TrimPrefix(c.CommandPath(), "cachier "), c.UseLine())
		for _, alias := range c.Aliases {
			fmt.Fprintf(&b, ", also called `%s`", alias)
		}
		text := strings.NewReplacer("\n\n"+aboutCall, "", aboutCall, "", "\n\n"+aboutSelection, "", aboutSelection, "").Replace(c.Long)
		fmt.Fprintf(&b, "\n\n%s\n\n```sh%s\n```\n", prose(strings.TrimSpace(c.Short+". "+text)), strings.ReplaceAll("\n"+c.Example, "\n  ", "\n"))
		header := "\n| flag | meaning |\n|---|---|\n"
		for _, s := range flagSections(c) {
			for _, it := range s.items {
				if s.title == "Flags" && !strings.HasPrefix(it.meaning, "select ") {
					b.WriteString(header + tableRow("`"+strings.TrimSpace(it.term)+"`", prose(it.meaning)))
					header = ""
				}
			}
		}
	})
	return b.String()
}

func settingsSection() string {
	var b strings.Builder
	b.WriteString("\n## Settings\n\nA profile may hold any of these but `profile`. One with a variable may also be set by that, or at the top of your file.\n" +
		"A project's file may not hold those marked †. See [Settings and profiles](settings.md).\n")
	var group config.Group
	for _, s := range config.Table() {
		if s.Group != group {
			group = s.Group
			fmt.Fprintf(&b, "\n### %s\n\n| flag | meaning | default | variable |\n|---|---|---|---|\n", group)
		}
		term, meaning, variable := strings.TrimSpace("--"+s.Name+" "+s.Arg), s.Help, ""
		if s.Implied != "" {
			term = "--" + s.Name + "[=" + s.Arg + "]"
		}
		if s.Short != "" {
			term = "-" + s.Short + ", " + term
		}
		if s.Alias != "" {
			meaning += "; also `--" + s.Alias + "`"
		}
		if s.IsList() {
			meaning += "; repeatable"
		}
		if s.Reach != config.PerCall {
			variable = "`" + s.Variable() + "`"
		}
		if s.Reach == config.Personal {
			variable += " †"
		}
		b.WriteString(tableRow("`"+term+"`", prose(meaning), s.Default(), variable))
	}
	return b.String()
}
