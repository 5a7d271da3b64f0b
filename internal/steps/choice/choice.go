// Package choice decides which of a build's programs are steps.
package choice

import (
	"path"
	"slices"

	"github.com/cachier-cli/cachier/internal/tools"
)

// Exec is a program that a process has just begun to run.
type Exec struct {
	// Path is the name that it was started under.
	Path string
	// Args begins with its own name.
	Args []string
	// Interpreter has the words of a script's #! line.
	Interpreter []string
}

// Chooser judges each exec of a build that is not within a step. The first is the command itself.
type Chooser struct {
	drivers []string
	begun   bool
	// viaEnv has the processes in which env is about to start the interpreter of a driver.
	viaEnv map[int]bool
}

// New returns a Chooser that takes these names for drivers too.
func New(drivers []string) *Chooser { return &Chooser{drivers: drivers, viaEnv: map[int]bool{}} }

// IsStep reports whether a process's new program is a step. If not, it simply runs.
func (c *Chooser) IsStep(pid int, e Exec) bool {
	isCommand, isInterpreter := !c.begun, c.viaEnv[pid]
	c.begun = true
	delete(c.viaEnv, pid)
	if isCommand || isInterpreter || len(e.Args) > 0 && c.lists(e.Path, e.Args[1:]) {
		if len(e.Interpreter) > 0 && path.Base(e.Interpreter[0]) == "env" {
			c.viaEnv[pid] = true
		}
		return false
	}
	return len(e.Interpreter) == 0 || !c.lists(e.Interpreter[0], slices.Concat(e.Interpreter[1:], e.Args))
}

// Ended forgets a process, whose id may be used again.
func (c *Chooser) Ended(pid int) { delete(c.viaEnv, pid) }

func (c *Chooser) lists(program string, args []string) bool {
	name := path.Base(program)
	return slices.Contains(c.drivers, name) || tools.RoleOf(name, args) != tools.Unlisted
}
