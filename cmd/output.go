package cmd

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"time"

	"golang.org/x/term"

	"github.com/cachier-cli/cachier/internal/proc"
)

const defaultColumns = 80

// output buffers a subcommand's answer for stdout. A failed write is reported by flush, which Main
// calls.
type output struct {
	buffer   *bufio.Writer
	terminal bool
}

func (o *output) writer() *bufio.Writer {
	if o.buffer == nil {
		o.buffer, o.terminal = bufio.NewWriter(os.Stdout), proc.IsTerminal(os.Stdout)
	}
	return o.buffer
}

func (o *output) flush() error {
	if o.buffer == nil {
		return nil
	}
	return o.buffer.Flush()
}

// line prints one line. The caller must escape any text that comes from commands or files.
func (o *output) line(format string, args ...any) { fmt.Fprintf(o.writer(), format+"\n", args...) }

func (o *output) json(report any) error {
	encoder := json.NewEncoder(o.writer())
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(report)
}

func (o *output) isTerminal() bool {
	o.writer()
	return o.terminal
}

// style is the parameter of an ANSI escape sequence that sets the colour or weight of text.
type style string

const (
	plain  style = ""
	bold   style = "1"
	dim    style = "2"
	red    style = "31"
	green  style = "32"
	yellow style = "33"
)

// paint returns text in style s. It returns text unchanged if stdout is not a terminal that shows
// styles, or if NO_COLOR is set.
func (o *output) paint(s style, text string) string {
	// The old Windows console shows escape sequences as they are.
	capable := os.Getenv("TERM") != "dumb" && (runtime.GOOS != "windows" || os.Getenv("WT_SESSION") != "")
	if s == plain || text == "" || !o.isTerminal() || !capable || os.Getenv("NO_COLOR") != "" {
		return text
	}
	return "\x1b[" + string(s) + "m" + text + "\x1b[0m"
}

// columns returns the width to lay text out in.
func columns(f *os.File) int {
	if n, err := strconv.Atoi(os.Getenv("COLUMNS")); err == nil && n > 0 {
		return n
	}
	if n, _, err := term.GetSize(int(f.Fd())); err == nil && n > 0 {
		return n
	}
	return defaultColumns
}

// jsonText returns text with each byte that is not UTF-8 written as \xNN. encoding/json would replace
// all such bytes with the same character.
func jsonText(text string) string { return escapeUnless(func(rune) bool { return true }, text) }

func jsonTexts(texts []string) []string { return mapped(texts, jsonText) }

// mapped returns the result of f for each item. It never returns nil, so that an empty list in JSON is
// [] rather than null.
func mapped[T, U any](items []T, f func(T) U) []U {
	all := make([]U, len(items))
	for i, item := range items {
		all[i] = f(item)
	}
	return all
}

// jsonTime returns t in UTC, to the millisecond, or nil (JSON's null) for the zero time.
func jsonTime(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return new(t.UTC().Truncate(time.Millisecond))
}

// printPath prints asJSON with --json. Otherwise it prints path, which is escaped only on a terminal,
// so that a script gets the exact bytes.
func (p *program) printPath(asJSON any, path string) error {
	if p.json {
		return p.out.json(asJSON)
	}
	if p.out.isTerminal() {
		path = escape(path)
	}
	p.out.line("%s", path)
	return nil
}

// report prints what a subcommand did: asJSON with --json, and otherwise line, unless -q was given.
func (p *program) report(asJSON any, line string) error {
	p.EndProgress()
	if p.json {
		return p.out.json(asJSON)
	}
	if !p.quiet {
		p.out.line("%s", line)
	}
	return nil
}
