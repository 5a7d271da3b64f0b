// Package choice decides what becomes of each program that a build starts. It goes by the table of tools and by the
// user's flags, and knows nothing of processes but their ids. The less is known of a program, the more it has to prove.
package choice

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Class is how a build treats a program.
type Class uint8

// The classes.
const (
	// Driver always runs, and the programs that it starts are considered in turn.
	Driver Class = iota
	// TestRunner is a driver below which an Unknown program simply runs.
	TestRunner
	// Unknown is a step that is replayed only once it is proven.
	Unknown
	// BuildTool is a step that is replayed after one run.
	BuildTool
	// Repeatable is a step that is replayed after one run, because the user vouches for it.
	Repeatable
)

// IsTrusted reports whether a program of this class is replayed with no proof.
func (c Class) IsTrusted() bool { return c == BuildTool || c == Repeatable }

// Rules are what the user has said of a build's programs.
type Rules struct {
	// Drivers has the names given to --driver, and Repeatable the globs given to --repeatable.
	Drivers, Repeatable []string
	Project             tools.Project
}

// Encode returns the rules for DecodeRules.
func (r Rules) Encode() []byte {
	var w wire.Writer
	w.Texts(r.Drivers)
	w.Texts(r.Repeatable)
	w.Texts(r.Project)
	return w.Buf
}

// DecodeRules reads what Encode wrote.
func DecodeRules(p []byte) Rules {
	r := wire.NewReader(p)
	return Rules{Drivers: r.Texts(len(p)), Repeatable: r.Texts(len(p)), Project: r.Texts(len(p))}
}

// ClassOf returns the class of a program that a driver has started.
func (r Rules) ClassOf(p *tools.Program) Class {
	isRepeatable := func(name string) bool {
		return slices.ContainsFunc(r.Repeatable, func(glob string) bool { return pattern.MatchName(glob, name) })
	}
	switch {
	case r.namesDriver(p) && p.RunsTests:
		return TestRunner
	case r.namesDriver(p):
		return Driver
	case p.Role != tools.Driver && p.Role != tools.Quick && slices.ContainsFunc(p.Names, isRepeatable):
		return Repeatable
	case p.RunsTests:
		return TestRunner
	case p.Role != tools.Unlisted:
		return Driver
	case p.IsBuildTool:
		return BuildTool
	}
	return Unknown
}

func (r Rules) namesDriver(p *tools.Program) bool {
	return slices.ContainsFunc(p.Names, func(name string) bool { return slices.Contains(r.Drivers, name) })
}

// Chooser classifies the execs of one build. The first is that of the command itself, which always runs.
// Goroutines may share a Chooser.
type Chooser struct {
	rules      Rules
	remembered atomic.Pointer[Drivers]

	mu    sync.Mutex
	begun bool
	// viaEnv has the processes in which env is about to start the interpreter of a script that must run.
	viaEnv map[int]bool
}

// New returns a Chooser for a build that has yet to start.
func New(rules Rules) *Chooser { return &Chooser{rules: rules, viaEnv: map[int]bool{}} }

// Choose returns the class of a process's new program.
func (c *Chooser) Choose(pid int, x tools.Exec) (Class, *tools.Program) {
	p := c.rules.Project.Identify(x)
	class := c.rules.ClassOf(p)

	c.mu.Lock()
	defer c.mu.Unlock()
	mustRun := !c.begun || c.viaEnv[pid] || c.rules.namesDriver(p)
	c.begun = true
	delete(c.viaEnv, pid)
	if !mustRun {
		return class, p
	}
	if p.Name == "env" && p.Names[0] != "env" {
		c.viaEnv[pid] = true
	}
	if p.RunsTests {
		return TestRunner, p
	}
	return Driver, p
}

// MakesDriver reports whether an unknown program that starts p must be taken for a driver, because a replay of it would
// skip a program that has to run, or one that is better as a step of its own.
func (c *Chooser) MakesDriver(class Class, p *tools.Program) bool {
	return class.IsTrusted() || class == TestRunner || c.rules.namesDriver(p)
}

// Ended forgets a process, whose id may be used again.
func (c *Chooser) Ended(pid int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.viaEnv, pid)
}
