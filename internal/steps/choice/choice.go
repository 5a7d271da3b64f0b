// Package choice decides which of a build's programs are steps. It goes by the table of tools and by the user's flags, and
// knows nothing of processes but their ids.
package choice

import (
	"slices"

	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Rules are what the user has said of a build's programs.
type Rules struct {
	// Drivers has the names given to --driver.
	Drivers []string
	Project tools.Project
}

// Encode returns the rules for DecodeRules.
func (r Rules) Encode() []byte {
	var w wire.Writer
	w.Texts(r.Drivers)
	w.Texts(r.Project)
	return w.Buf
}

// DecodeRules reads what Encode wrote.
func DecodeRules(p []byte) Rules {
	r := wire.NewReader(p)
	return Rules{Drivers: r.Texts(len(p)), Project: r.Texts(len(p))}
}

// Chooser judges each exec of a build that is not within a step. The first exec is that of the command itself.
type Chooser struct {
	rules Rules
	begun bool
	// viaEnv has the processes in which env is about to start the interpreter of a driver.
	viaEnv map[int]bool
}

// New returns a Chooser for a build that has yet to start.
func New(rules Rules) *Chooser { return &Chooser{rules: rules, viaEnv: map[int]bool{}} }

// IsStep reports whether a process's new program is a step. If it is not, it simply runs.
func (c *Chooser) IsStep(pid int, x tools.Exec) bool {
	p := c.rules.Project.Identify(x)
	named := slices.ContainsFunc(p.Names, func(name string) bool { return slices.Contains(c.rules.Drivers, name) })
	isDriver := !c.begun || c.viaEnv[pid] || named
	c.begun = true
	delete(c.viaEnv, pid)
	if isDriver && p.Name == "env" && p.Names[0] != "env" {
		c.viaEnv[pid] = true
	}
	return !isDriver && p.Role == tools.Unlisted
}

// Ended forgets a process, whose id may be used again.
func (c *Chooser) Ended(pid int) { delete(c.viaEnv, pid) }
