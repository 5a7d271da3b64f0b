package cmd

import (
	"os"
	"strings"
)

const (
	columnGap = "  "
	// minLastColumn is the least width that the last column is cut to, however narrow the terminal.
	minLastColumn = 12
)

// column is one column of a table. The last takes the width that is left.
type column struct {
	title string
	right bool // align to the right
	// limit bounds the column's width, if it is not zero.
	limit int
	// noClip says that the column's cells are never shortened. A cell that is too wide pushes the rest
	// of its row to the right or, in the last column on a terminal, wraps.
	noClip bool
}

type cell struct {
	text  string
	style style
}

// table collects rows of text, which output.table prints in aligned columns. It escapes the text as it
// is added. It has a header row if its first column has a title.
type table struct {
	columns []column
	rows    [][]cell
}

func newTable(columns ...column) *table {
	t := &table{columns: columns}
	if columns[0].title != "" {
		header := make([]cell, len(columns))
		for i, c := range columns {
			header[i] = cell{c.title, bold}
		}
		t.rows = append(t.rows, header)
	}
	return t
}

// newFields returns a table of labels and their values.
func newFields() *table { return newTable(column{}, column{noClip: true}) }

// add appends a row, and returns it for styling.
func (t *table) add(texts ...string) []cell {
	row := make([]cell, len(texts))
	for i, text := range texts {
		row[i].text = escape(text)
	}
	t.rows = append(t.rows, row)
	return row
}

func (t *table) widths() []int {
	widths := make([]int, len(t.columns))
	for _, row := range t.rows {
		for i, c := range row {
			widths[i] = max(widths[i], width(c.text))
		}
	}
	last, left := len(widths)-1, columns(os.Stdout)
	for i, c := range t.columns[:last] {
		if c.limit > 0 {
			widths[i] = min(widths[i], c.limit)
		}
		left -= widths[i] + len(columnGap)
	}
	widths[last] = min(widths[last], max(left, minLastColumn))
	return widths
}

func (o *output) table(t *table) {
	widths := t.widths()
	for _, row := range t.rows {
		var line strings.Builder
		indent := 0
		for i, c := range row {
			text := c.text
			switch last := i == len(row)-1; {
			case !t.columns[i].noClip:
				text = clip(text, widths[i])
			case last && o.isTerminal() && width(text) > widths[i]:
				text = strings.Join(wrap(text, widths[i]), "\n"+pad("", indent))
			}
			if t.columns[i].right {
				line.WriteString(pad(text, widths[i]) + o.paint(c.style, text) + columnGap)
			} else {
				line.WriteString(o.paint(c.style, text) + pad(text, widths[i]) + columnGap)
			}
			indent += widths[i] + len(columnGap)
		}
		o.line("%s", strings.TrimRight(line.String(), " "))
	}
}

// list prints reports with --json, and otherwise t, which has n rows. If n is zero, it prints the text
// none on a terminal, and nothing to a pipe.
func (p *program) list(reports any, n int, t *table, none string) error {
	switch {
	case p.json:
		return p.out.json(reports)
	case n > 0:
		p.out.table(t)
	case p.out.isTerminal():
		p.out.line("%s", none)
	}
	return nil
}
