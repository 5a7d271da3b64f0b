package tools

import (
	"path"
	"strings"
)

// Layout is how a tool lays out a dependency file, which has a rule in make's syntax. It is zero for any other file.
// The values are stored.
type Layout uint8

// The layouts. Most tools fill each line, so where they break it depends on the lengths of the paths.
const (
	FixedLines Layout = 1 + iota
	GCCLines
	ClangLines
	AssemblerLines
)

// DependencyLayout returns the layout of the file at p, if the program has written it as a dependency file.
func (p *Program) DependencyLayout(file string) Layout {
	if p.layout == 0 {
		return 0
	}
	name := path.Base(file)
	isFile := func(value string) bool { return path.Base(value) == name }
	words := strings.Split(strings.Join(p.Args, ","), ",") // An option may be in a list, as in -Wp,-MD,FILE.
	if path.Ext(name) == ".d" || valueOf("-MF --MD -dependency-file --dependency-file", isFile)(words) ||
		valueOf("-MD -MMD", isFile)(words) && !valueOf("-o", isFile)(words) {
		return p.layout
	}
	return 0
}

// Fill returns the content of a dependency file with its lines broken where the tool would break them.
func (l Layout) Fill(content string) string {
	const continued = " \\\n"
	// margin is the column at which the tool takes a continued line to begin.
	width, indent, margin := 72, " ", 1
	switch l {
	case GCCLines:
	case ClangLines:
		indent, margin = "  ", 3
	case AssemblerLines:
		width, margin = 69, 0
	default:
		return content
	}
	var out strings.Builder
	for rule := range strings.Lines(strings.ReplaceAll(content, continued, " ")) {
		column := 0
		for word := range strings.FieldsSeq(rule) {
			switch {
			case column == 0:
			case column+len(strings.TrimSuffix(word, ":")) > width:
				out.WriteString(continued + indent)
				column = margin
			default:
				out.WriteByte(' ')
				column++
			}
			out.WriteString(word)
			column += len(word)
		}
		out.WriteByte('\n')
	}
	return out.String()
}
