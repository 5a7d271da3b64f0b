package evidence

import (
	"slices"
	"strings"
	"sync"
)

// These variables describe the terminal. For a step they count only if they could have changed what it printed, or if
// a script names them. docs/steps.md lists them too.
const (
	// forcingColour has those that make a program print colours into a pipe.
	forcingColour = "FORCE_COLOR CLICOLOR_FORCE PY_COLORS MYPY_FORCE_COLOR"
	terminal      = forcingColour + " TERM COLORTERM NO_COLOR CLICOLOR NODE_DISABLE_COLORS GCC_COLORS GCC_URLS TERM_URLS COLORFGBG LS_COLORS"
)

var terminalNames = sync.OnceValue(func() nameList { return parseNames(terminal) })

// WithTerminalApart returns the environment with the terminal's variables taken out of the key.
func (e Environment) WithTerminalApart() Environment {
	keyed := e.Keyed
	e.Keyed = make([]string, 0, len(keyed))
	for _, variable := range keyed {
		if name, _, _ := strings.Cut(variable, "="); terminalNames().has(name) {
			e.Terminal = append(e.Terminal, variable)
		} else {
			e.Keyed = append(e.Keyed, variable)
		}
	}
	return e
}

// CountTerminal makes all of the terminal's variables count.
func (c *Collector) CountTerminal(why string) { c.count(terminal+" COLUMNS LINES", why) }

// CountForcedColour makes the variables count that turn colour on for any stream.
func (c *Collector) CountForcedColour(why string) { c.count(forcingColour, why) }

func (c *Collector) count(names, why string) {
	for name := range strings.FieldsSeq(names) {
		c.mentions = append(c.mentions, Mention{Text: name, Why: why})
	}
}

// ForgetTerminal drops the evidence so far that names one of the terminal's variables.
func (c *Collector) ForgetTerminal() {
	c.mentions = slices.DeleteFunc(slices.Clone(c.mentions), func(m Mention) bool { return terminalNames().has(m.Text) })
}
