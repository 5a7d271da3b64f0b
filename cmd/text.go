package cmd

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/clipperhouse/displaywidth"
	"github.com/dustin/go-humanize"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/units"
)

// escape makes text from commands and files safe for a terminal: one line, no
// control characters, and nothing that reorders what is shown.
func escape(text string) string { return escapeUnless(unicode.IsGraphic, text) }

// escapeUnless returns text with Go escapes, such as \n and \xff, for the characters that keep rejects
// and the bytes that are not UTF-8.
func escapeUnless(keep func(rune) bool, text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, n := utf8.DecodeRuneInString(text)
		if keep(r) && (r != utf8.RuneError || n > 1) {
			b.WriteString(text[:n])
		} else {
			b.WriteString(strings.Trim(strconv.QuoteToASCII(text[:n]), `"`))
		}
		text = text[n:]
	}
	return b.String()
}

// shellWords joins arguments with spaces, and quotes those that a shell would otherwise change.
func shellWords(args []string) string {
	words := make([]string, len(args))
	for i, arg := range args {
		words[i] = arg
		if arg == "" || strings.ContainsAny(arg, " \t\n'\"\\$`!*?[]{}()<>|&;#~") {
			words[i] = "'" + strings.ReplaceAll(arg, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}

// width returns the columns that escaped text takes on a terminal.
func width(text string) int { return displaywidth.String(text) }

// clip shortens text to limit columns, and marks the cut.
func clip(text string, limit int) string { return displaywidth.TruncateString(text, limit, "…") }

// pad returns the spaces that would widen text to the given number of columns. The result doesn't
// include text.
func pad(text string, to int) string { return strings.Repeat(" ", max(to-width(text), 0)) }

// wrap breaks text at spaces into lines of at most limit columns.
func wrap(text string, limit int) []string {
	lines := []string{""}
	for word := range strings.FieldsSeq(text) {
		switch last := &lines[len(lines)-1]; {
		case *last == "":
			*last = word
		case width(*last)+1+width(word) <= limit:
			*last += " " + word
		default:
			lines = append(lines, word)
		}
	}
	return lines
}

func bar(share float64, length int) string {
	filled := int(math.Round(min(max(share, 0), 1) * float64(length)))
	return strings.Repeat("█", filled) + strings.Repeat("░", length-filled)
}

// count formats n with commas between the thousands.
func count[N int | int64](n N) string { return humanize.Comma(int64(n)) }

// plural formats n followed by the singular or the plural noun.
func plural[N int | int64](n N, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return count(n) + " " + many
}

func entryCount[N int | int64](n N) string { return plural(n, "entry", "entries") }

func size(bytes int64) string { return units.Size(bytes).String() }

// ago says how long ago t was, in one unit, to fit a column.
func ago(t time.Time) string {
	const day = 24 * time.Hour
	switch age := clock.Now().Sub(t); {
	case t.IsZero():
		return "never"
	case age < -time.Minute:
		return "future"
	case age < time.Minute:
		return fmt.Sprintf("%ds ago", max(age/time.Second, 0))
	case age < time.Hour:
		return fmt.Sprintf("%dm ago", age/time.Minute)
	case age < 2*day:
		return fmt.Sprintf("%dh ago", age/time.Hour)
	default:
		return fmt.Sprintf("%dd ago", age/day)
	}
}

// timestamp formats t as a local date and time, followed by how long ago it was.
func timestamp(t time.Time) string {
	if t.IsZero() {
		return "never"
	}
	return t.Local().Format(time.DateTime) + " (" + ago(t) + ")"
}
