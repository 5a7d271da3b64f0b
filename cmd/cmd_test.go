package cmd

import (
	"bufio"
	"regexp"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/upkeep"
	"github.com/cachier-cli/cachier/keying"
)

// printed returns what do writes on stdout, as if that were a terminal or not.
func printed(terminal bool, do func(*program)) string {
	var text strings.Builder
	p := &program{out: output{bufio.NewWriter(&text), terminal}}
	do(p)
	_ = p.out.flush()
	return text.String()
}

func TestHelpFitsAndHasAnExample(t *testing.T) {
	walk(new(program).tree(), func(c *cobra.Command) {
		if !c.Hidden && (c.Short == "" || !strings.Contains(c.Example, "cachier ")) {
			t.Errorf("%s lacks a summary or an example", c.CommandPath())
		}
		for line := range strings.Lines(printed(false, func(p *program) { p.printHelp(c, nil) })) {
			if width(line) > defaultColumns+1 {
				t.Errorf("%s: too wide: %s", c.CommandPath(), line)
			}
		}
	})
}

func TestExamplesParse(t *testing.T) {
	use, word := regexp.MustCompile(`cachier ((?:'[^']*'|[^|)>\n])*)`), regexp.MustCompile(`'[^']*'|\S+`)
	walk(new(program).tree(), func(owner *cobra.Command) {
		for _, example := range use.FindAllStringSubmatch(owner.Example, -1) {
			c, args, err := new(program).tree().Find(word.FindAllString(example[1], -1))
			if err == nil {
				err = c.ParseFlags(args)
			}
			if err == nil {
				err = c.ValidateArgs(c.Flags().Args())
			}
			if err != nil || c.HasSubCommands() {
				t.Errorf("%s: %v", example[0], err)
			}
		}
	})
}

func TestTableLayout(t *testing.T) {
	t.Setenv("COLUMNS", "26")
	t.Setenv("NO_COLOR", "1")
	layout := func(terminal bool, last column) string {
		rows := newTable(column{title: "NAME", limit: 6}, column{title: "N", right: true}, last)
		rows.add("日本語の名前", "100", "one two three four five")
		rows.add("a\tb", "1", "")
		return printed(terminal, func(p *program) { p.out.table(rows) })
	}
	const head, foot = "NAME      N  TEXT\n日本…   100  ", "\na\\tb      1\n"
	for got, want := range map[string]string{
		layout(true, column{title: "TEXT"}):                "one two thre…",
		layout(true, column{title: "TEXT", noClip: true}):  "one two three\n             four five",
		layout(false, column{title: "TEXT", noClip: true}): "one two three four five",
	} {
		if got != head+want+foot {
			t.Errorf("got\n%swant\n%s", got, head+want+foot)
		}
	}
}

func TestATracedEntrysVariablesShareARow(t *testing.T) {
	parts := []keying.Part{{Kind: keying.Env, Name: "A"}, {Kind: keying.Env, Name: "B"}}
	for trace, want := range map[string]string{"": "  env    A\n  env    B\n", "observed": "  env    A B\n"} {
		d := &upkeep.Details{Entry: &entry.Entry{Trace: []byte(trace)}, Parts: parts}
		if got := printed(false, func(p *program) { p.out.table(partsTable(d)) }); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func FuzzEscape(f *testing.F) {
	f.Add("plain é \x1b[2J\u202e\u009b\xff\n\"")
	f.Fuzz(func(t *testing.T, text string) {
		safe := escape(config.RedactMessage(text))
		if !utf8.ValidString(safe) || strings.ContainsFunc(safe, func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Cf) }) {
			t.Errorf("%q became %q", text, safe)
		}
		if width(clip(safe, 7)) > 7 || utf8.ValidString(text) && jsonText(text) != text {
			t.Errorf("%q is clipped to %q, and %q in JSON", text, clip(safe, 7), jsonText(text))
		}
	})
}
