package config

import (
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/hint"
)

// inProfile returns the statements of a profile, including its header. If profile is "", it returns the
// settings at the top level.
func (d *document) inProfile(profile string) []statement {
	var found []statement
	for _, s := range d.statements {
		if owner, _, err := s.split(); err == nil && owner == profile && (profile != "" || !s.isTable) {
			found = append(found, s)
		}
	}
	return found
}

// find returns the statements that give a setting under any of its names.
func (d *document) find(profile, name string) []statement {
	names := []string{name}
	if setting, err := Lookup(name); err == nil {
		names = append(unlessEmpty(setting.Alias), setting.Name)
	}
	return slices.DeleteFunc(d.inProfile(profile), func(s statement) bool {
		return s.isTable || !slices.Contains(names, s.key[len(s.key)-1])
	})
}

// set edits d.text so that the setting has the TOML value literal. It changes the setting's existing
// line, or else adds a line, and the profile's header if need be. It returns an error if that would
// mean adding to, or removing from, a table in braces.
func (d *document) set(profile, name, literal string) error {
	if found := d.find(profile, name); len(found) > 0 {
		if err := d.remove(found[1:]); err != nil {
			return err
		}
		d.text = d.text[:found[0].valueStart] + literal + d.text[found[0].end:]
		return nil
	}
	if d.text != "" && !strings.HasSuffix(d.text, "\n") {
		d.text += "\n"
	}
	line := name + " = " + literal + "\n"
	siblings := d.inProfile(profile)
	switch {
	case len(siblings) > 0:
		last := siblings[len(siblings)-1]
		if last.inline {
			return d.inlineTableError(last)
		}
		if !last.isTable {
			// Keep the indent, and the first parts of a dotted key.
			line = d.text[lineStart(d.text, last.start):last.nameStart] + line
		}
		d.insert(lineEnd(d.text, last.end), line)
	case profile != "":
		for _, s := range d.statements {
			if s.inline && len(s.key) == 1 {
				return d.inlineTableError(s)
			}
		}
		if d.text != "" && !strings.HasSuffix(d.text, "\n\n") {
			d.text += "\n"
		}
		d.text += "[profile." + quoteKey(profile) + "]\n" + line
	case len(d.statements) > 0:
		d.insert(d.commentStart(d.statements[0]), line+"\n")
	default:
		d.text += line
	}
	return nil
}

func (d *document) insert(offset int, text string) {
	d.text = d.text[:offset] + text + d.text[offset:]
}

// commentStart returns the offset of the comment lines just above s.
func (d *document) commentStart(s statement) int {
	start := lineStart(d.text, s.start)
	for start > 0 {
		above := lineStart(d.text, start-1)
		if !strings.HasPrefix(strings.TrimSpace(d.text[above:start]), "#") {
			break
		}
		start = above
	}
	return start
}

// remove cuts statements out of d.text. They must be given in the file's order. A comment at the end of
// a statement's line is kept, on a line of its own. A statement in a table in braces is an error.
func (d *document) remove(statements []statement) error {
	for _, s := range slices.Backward(statements) {
		if s.inline {
			return d.inlineTableError(s)
		}
		start, end := lineStart(d.text, s.start), lineEnd(d.text, s.end)
		if i := strings.IndexByte(d.text[s.end:end], '#'); i >= 0 {
			end = s.end + i
		}
		d.text = d.text[:start] + d.text[end:]
	}
	return nil
}

func (d *document) inlineTableError(s statement) error {
	return hint.Errorf("edit it by hand, or rewrite it under a [profile.NAME] line", "%s: can't edit a table that is written in braces", d.position(s))
}
