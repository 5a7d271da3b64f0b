package evidence

import (
	"cmp"
	"slices"
	"strings"
)

// Some tools are listed: the table of tools has the variables that they read. If every program of a run is listed, no
// other variable counts. The key has those of the command itself, and the run's trace those that only its children read.

// readByLibc has the variables that the loader and the C library read for any program.
const readByLibc = "LD_* GLIBC_TUNABLES MALLOC_* LANG LANGUAGE LC_* LOCPATH NLSPATH GCONV_PATH OUTPUT_CHARSET TZ TZDIR POSIXLY_CORRECT"

// WithOnly returns the environment of a listed command, with the variables that it doesn't read taken out of the key.
func (e Environment) WithOnly(listed string) Environment {
	e = e.WithTerminalApart()
	keyed := e.Keyed
	e.Keyed, e.listed = nil, new(parseNames(listed+" "+readByLibc+" PATH"))
	for _, variable := range keyed {
		if name, _, _ := strings.Cut(variable, "="); e.listed.has(name) {
			e.Keyed = append(e.Keyed, variable)
		} else {
			e.Unread = append(e.Unread, variable)
		}
	}
	return e
}

// IsListed reports whether the call's command is a listed tool.
func (e Environment) IsListed() bool { return e.listed != nil }

// isOrdinary reports whether a variable would be in the key of a command that is not listed.
func isOrdinary(name string) bool {
	return name != "PATH" && !terminalNames().has(name) && (!incidentalNames().has(name) || !isWord(name))
}

// AddListed notes that a listed program ran, which reads these variables. A final * in a name stands for any ending.
func (c *Collector) AddListed(names, why string) {
	for name := range strings.FieldsSeq(names) {
		m := Mention{Text: name, Why: why}
		if prefix, open := strings.CutSuffix(name, "*"); open {
			m.Text, m.Match = prefix, MatchPrefix
		}
		c.listed = append(c.listed, m)
	}
}

// Unlist notes that something in the run may have read any variable. why is the clause that a miss gives as the reason.
func (c *Collector) Unlist(why string) { c.unlisted = cmp.Or(c.unlisted, why) }

// SettleLists is called when all that the run read has been added. It reports whether every program of the run was
// listed, and then replaces the evidence by their lists.
func (c *Collector) SettleLists(env Environment) (allListed bool) {
	if env.Ignores("HOME") { // Any two homes that are places count as the same, but a run with no such home reads other files.
		c.count("HOME", "only one of the two calls has a home of its own")
	}
	switch {
	case !env.IsListed():
		return false
	case c.unlisted != "":
		c.mentions = append(c.mentions, Mention{Match: MatchOrdinary, Why: c.unlisted})
		return false
	}
	c.mentions = slices.DeleteFunc(slices.Clone(c.listed), func(m Mention) bool { return env.listed.has(m.Text) })
	return true
}
