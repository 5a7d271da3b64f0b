// Package tools is what cachier knows of particular programs.
//
// All of that knowledge is in one table, whose rows give traits to programs by name. Identify finds the traits of a
// program that has just started. A program with no row is held to the strictest rules.
//
// Some traits make more count towards a hit, and some make less. A project's own program may share a tool's name, so
// the traits that make less count are given only to an installed program.
package tools

import (
	"cmp"
	"strings"
)

// Role is what --steps does with a program.
type Role uint8

// The roles.
const (
	Unlisted Role = iota // The program may be a step.
	Driver               // The program starts others, and is never replayed.
	Quick                // The program ends sooner than a lookup, and simply runs.
	// Orchestrator is a driver that also does work of its own, so --repeatable can make it a step.
	Orchestrator
)

// Use is a set of the things that a program does with what stat tells of a file.
// The file's type and mode count with every use.
type Use uint16

// The uses.
const (
	// Dates is the use of an unlisted program. The size and mtime count, unless the run reads or replaces the file.
	Dates Use = 1 << iota
	// Types takes nothing but the type and the mode.
	Types
	// Tests also takes whether the file is empty. If a script compares files, it becomes Dates and Orders.
	Tests
	// Orders compares the mtimes of files with each other.
	Orders
	// Builds is like Orders, but only to see whether a target needs making.
	Builds
	// Keys takes the size and mtime to stand for the content, so the content counts in their place.
	Keys
	// Stamps makes the size and mtime count, whatever the run does with the file.
	Stamps
	// Copies is like Stamps, and also applies to a file that is opened without a stat of its path.
	Copies
	// Archives is like Copies, except for the archive that the program writes.
	Archives
	// Updates says that the program also reads the archive that it writes.
	Updates
	// Modes makes the mode of a directory count.
	Modes
	// Links makes the number of hard links count, whatever the run does with the file.
	Links
	// DirTimes applies Orders, Builds, Copies and Archives to directories too.
	DirTimes
	// Precompiles makes the mtime of each file that the program reads count, if the run makes a precompiled header or module.
	Precompiles
	// Rivals is like Orders, but only for a Java source and a class file of the same name.
	Rivals
)

// Has reports whether u holds any use of v.
func (u Use) Has(v Use) bool { return u&v != 0 }

// Naming is what it means when a file holds the name of a variable.
type Naming uint8

// The meanings.
const (
	MayRead     Naming = iota // The run may have used the variable's value.
	OnlyDetects               // Of a variable that identifies the job, the run only asks whether it is set.
	NoEvidence                // If the file is a binary, the name says nothing of the run.
	OnlyLinks                 // The variables that locate a job on GitHub go only into the job's summary.
)

// IgnoresValue reports whether the name of this variable means only that the run asks whether it is set.
func (n Naming) IgnoresValue(variable string) bool {
	if n == OnlyLinks {
		return isAmong(variable, "GITHUB_SHA GITHUB_WORKSPACE GITHUB_STEP_SUMMARY")
	}
	return n == OnlyDetects && (strings.HasSuffix(variable, "_ID") || strings.HasSuffix(variable, "_NUMBER"))
}

// Code is a kind of text that a program evaluates, and in which a word can ask for the time, for a random number or for PATH.
type Code uint8

// The kinds of code, besides the sources of a program that Compiles.
const (
	ShellCode      Code = 1 + iota // any script, which may have $RANDOM
	SettingsCode                   // a file such as vite.config.js, which may have Date.now
	PlainShellCode                 // a script of a shell that has no $RANDOM
)

// Traits is what is known of a program. The zero value describes a program that the table doesn't list.
type Traits struct {
	Role Role
	// RunsTests says that the program, and the unknown programs that it starts, must always really run.
	RunsTests bool
	// IsBuildTool says that the program's result follows from its inputs, so one run is enough to replay it.
	IsBuildTool bool
	// ObeysInput says that a build tool's input can have it start any program, or make a file with a random name.
	// A run that does so must be proven.
	ObeysInput bool
	// Caches returns the files that the program and its children keep for themselves.
	Caches func(getenv func(string) string) []Cache
	// Search, if it is set, says which directories the program lists only to find a few names.
	Search func(args []string) Search
	// Asks is what the program's result comes from that no file holds, such as "the time".
	Asks string
	// Relays says that the program passes on what it reads, so it doesn't open a random device just for a seed.
	Relays bool
	// Compiles says that the program expands __TIME__ and similar macros.
	Compiles bool
	// KnowsPaths says that a source can ask the program for its own path. So can that of any program that Compiles.
	KnowsPaths bool
	// Evaluates is the other kind of code that the program runs, if any.
	Evaluates Code
	// LooksOften says that the program examines hundreds of files, and that neither it nor its children use ptrace.
	LooksOften bool
	// ListsEnv says that the program prints the environment.
	ListsEnv bool
	// SocketCure is the hint to give when the program uses a socket.
	SocketCure string
	// ReplacesOutputs says that the program makes no use of an old object, executable or dependency file that it replaces.
	ReplacesOutputs bool
	// WritesMakefile says that the program starts make on a makefile of its own, whose rules name all their files.
	WritesMakefile bool

	// variables has the only variables that the program reads. Those of several rows add up.
	variables string
	layout    Layout
	use       Use
	// useFor overrides use for particular files, unless it returns zero.
	useFor func(path string, executable bool) Use
	// useGiven returns the useFor of a program whose arguments decide it.
	useGiven func(args []string) func(path string, executable bool) Use
	// reports returns the facts about the machine that the program prints.
	reports func(args []string) []Fact
	// script finds the script among an interpreter's arguments.
	script func(args []string) script
	// multiCall says that the executable holds many programs, and picks one by the name that it was started under.
	multiCall bool
	naming    Naming
}

// script is what an interpreter was told to run. Its name is empty if the code came as an argument or on stdin.
type script struct {
	name     string
	args     []string
	isModule bool // The name is that of a Python module, and not a path.
}

// Cache is a file or a directory that a tool keeps for itself. The tool checks what is there against its sources, so a
// trace still sees those sources. Unchecked and Expiring name the exceptions.
type Cache struct {
	// Path is absolute, or else the end of a path at any depth. A final * stands for any ending of a name.
	Path string
	// Lent says that other programs may read what the tool has put there.
	Lent bool
	// NotOwn, if it is set, picks the paths below Path that are not the tool's own.
	NotOwn func(rel string) bool
	// If a file whose name ends with one of Settings holds one of Words, the cache decides the result, and so it counts.
	Settings, Words []string
	// Compiled, if it is set, says that each file in the cache stands for a source file, and returns that source.
	// The tool compares only the source's size and mtime, so a trace must make its content an input.
	Compiled func(path string) (source string, ok bool)
	// Unchecked, if it is set, returns those of the files taken from the cache that may stand for something that the tool
	// didn't look at again. They become inputs, so a hit needs a cache that would give the same answer. opened has the
	// other files that the run read.
	Unchecked func(taken, opened []string) []string
	// Expiring, if it is set, is a directory below Path that holds a server's answers, which the tool reuses for a time.
	Expiring string
}

// EmptySearch is in the warning of a program that has a Search, when a glob in its input matched nothing. The run has
// then relied on the rest of a listing too.
const EmptySearch = "[empty-glob]"

// Search is where a program lists directories only to find a few names.
type Search struct {
	// Nothing says that the program has no use for any listing.
	Nothing bool
	// Above has the names that the program seeks in each directory above the project.
	Above []string
	// Dirs are directories in which only the files that the program opens matter.
	Dirs []string
	// Extensions are those of the only files that the program seeks in the project's directories. That doesn't hold
	// if a file with the first extension, in that directory or one above, holds the text Unless.
	Extensions []string
	Unless     string
}

// UseOf returns what the program does with what stat tells of the file at path.
func (t *Traits) UseOf(path string, executable bool) Use {
	if t.useFor != nil {
		return cmp.Or(t.useFor(path, executable), t.use, Dates)
	}
	return cmp.Or(t.use, Dates)
}

// strict returns the traits without those that make less count.
func (t Traits) strict() Traits {
	t.Caches, t.Search, t.useFor, t.LooksOften, t.IsBuildTool, t.naming = nil, nil, nil, false, false, MayRead
	t.ReplacesOutputs, t.WritesMakefile, t.variables, t.layout = false, false, "", 0
	if t.use != 0 {
		t.use |= Dates
	}
	return t
}

// add overrides the traits that more sets. Caches add up.
func (t *Traits) add(more Traits) {
	t.Role, t.naming = cmp.Or(more.Role, t.Role), cmp.Or(more.naming, t.naming)
	t.Evaluates = cmp.Or(more.Evaluates, t.Evaluates)
	t.Asks, t.SocketCure = cmp.Or(more.Asks, t.Asks), cmp.Or(more.SocketCure, t.SocketCure)
	t.Relays, t.Compiles, t.ListsEnv = t.Relays || more.Relays, t.Compiles || more.Compiles, t.ListsEnv || more.ListsEnv
	t.LooksOften, t.multiCall = t.LooksOften || more.LooksOften, t.multiCall || more.multiCall
	t.RunsTests, t.IsBuildTool = t.RunsTests || more.RunsTests, t.IsBuildTool || more.IsBuildTool
	t.ObeysInput, t.KnowsPaths = t.ObeysInput || more.ObeysInput, t.KnowsPaths || more.KnowsPaths
	t.ReplacesOutputs, t.WritesMakefile = t.ReplacesOutputs || more.ReplacesOutputs, t.WritesMakefile || more.WritesMakefile
	t.layout = cmp.Or(more.layout, t.layout)
	if more.variables != "" {
		t.variables += " " + more.variables
	}
	if more.use != 0 {
		t.use, t.useFor = more.use, more.useFor
	}
	if more.Search != nil {
		t.Search = more.Search
	}
	if more.reports != nil {
		t.reports = more.reports
	}
	if more.script != nil {
		t.script = more.script
	}
	if earlier := t.Caches; earlier == nil {
		t.Caches = more.Caches
	} else if more.Caches != nil {
		t.Caches = func(getenv func(string) string) []Cache { return append(earlier(getenv), more.Caches(getenv)...) }
	}
}
