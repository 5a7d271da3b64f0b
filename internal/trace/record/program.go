package record

import (
	"os"
	"path"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/evidence"
)

// Program is what a process of the run is running. A nil Program is one that could not be identified, and has the strictest rules.
type Program struct {
	*tools.Program
	// Executable is the program's file, with symlinks resolved.
	Executable string
	// calledAs is the first word of its command line.
	calledAs string

	caches []*tools.Cache // These are its own caches, and those of the programs that started it.
	search tools.Search
	maps   []tools.PrefixMap
	macros evidence.Mark // These are the macros, such as __TIME__, that it expands to a time that no input holds.
}

// Exec is a process that has begun to run a program.
type Exec struct {
	tools.Exec
	Getenv func(string) string
	// Parent is what the process ran until now, if that is known.
	Parent *Program
}

// Start identifies a program that a process has begun to run, and collects the evidence in its arguments. The caller
// puts the result in the Path of each of that process's calls.
func (r *Recorder) Start(x Exec) *Program {
	p := &Program{Program: r.view.Project.Identify(x.Exec), Executable: x.Executable}
	if len(x.Args) > 0 {
		p.calledAs = x.Args[0]
	}
	if p.IsBuildTool {
		p.Args = withResponseFiles(p.Args, x.Dir)
	}
	p.maps, p.macros = tools.PrefixMapsIn(p.Args), p.macrosIn(x)
	r.notePrefixMaps(p)
	if listed := p.Variables(); listed == "" || x.Getenv("LD_PRELOAD")+x.Getenv("LD_AUDIT") != "" {
		r.evidence.Unlist(trace.QuoteIfOdd(p.Name) + " may read it")
	} else {
		r.evidence.AddListed(listed, p.Name+" reads it")
	}
	r.notice(trace.Event{Program: p.Program})
	if x.Parent != nil {
		p.caches = slices.Clip(x.Parent.caches)
		if x.Parent.ObeysInput {
			r.evidence.Doubt(x.Parent.Name + " started another program")
		}
	}
	if p.Caches != nil {
		p.addCaches(p.Caches(x.Getenv))
	}
	if p.Search != nil {
		p.search = p.Search(p.Args)
	}
	if x.Parent != nil && x.Parent.WritesMakefile {
		p.search.Nothing = true
	}
	r.evidence.Add(evidence.ScanText(strings.Join(p.Args, " ")), "an argument of "+trace.QuoteIfOdd(p.Name), tools.MayRead, p.macros)
	if p.ListsEnv {
		r.evidence.CountAll("the run used " + p.Name)
	}
	if p.Asks == tools.TheTime {
		r.evidence.UseClock(p.Name + " asks for " + p.Asks)
	} else if p.Asks != "" {
		r.evidence.UseChance(p.Name + " asks for " + p.Asks)
	}
	return p
}

// macrosIn returns the words that mean something to the program when it finds them in its input.
func (p *Program) macrosIn(x Exec) evidence.Mark {
	switch {
	case p.Evaluates == tools.ShellCode:
		return evidence.MarkShellRandom | evidence.MarkShellClock | evidence.MarkShellPath
	case p.Evaluates == tools.PlainShellCode:
		return evidence.MarkShellPath
	case p.Compiles && x.Getenv("SOURCE_DATE_EPOCH") != "" && tools.HeedsEpoch(x.Executable):
		return evidence.MarkFileName | evidence.MarkFileTime
	case p.Compiles:
		return evidence.MarkFileName | evidence.MarkFileTime | evidence.MarkClock
	case p.KnowsPaths:
		return evidence.MarkFileName
	}
	return 0
}

func (p *Program) addCaches(caches []tools.Cache) {
	for i := range caches {
		c := &caches[i]
		if path.IsAbs(c.Path) {
			c.Path = fsys.Real(c.Path)
		}
		if !slices.ContainsFunc(p.caches, func(known *tools.Cache) bool { return known.Path == c.Path }) {
			p.caches = append(p.caches, c)
		}
	}
}

// useOf returns what the program does with what stat tells it of n.
func (p *Program) useOf(n *node) tools.Use {
	if p == nil {
		return tools.Dates
	}
	return p.UseOf(n.path, n.now.Bits()&0o111 != 0)
}

// expandsIn returns the marks that ask for the time or for chance if the program reads them in the file. An installed
// script is taken to use them for its own ends, as any program may.
func (p *Program) expandsIn(file string, v *trace.View) evidence.Mark {
	switch {
	case p == nil, p.Evaluates != 0 && v.Project.IsInstalled(file):
		return 0
	case v.Of(file) == 0 && p.Evaluates == 0: // The system's header passes __FILE__ on whole, as assert does.
		return p.macros &^ evidence.MarkFileName
	case p.Evaluates == tools.SettingsCode && strings.Contains(path.Base(file), ".config."):
		return evidence.MarkScriptClock
	}
	return p.macros
}

// noteKernelFile is told of each left-out file that a program opens. It notes what the program learns from the kernel's
// files among them, such as random bytes or its own environment.
func (r *Recorder) noteKernelFile(p string, by *Program) {
	if by != nil {
		r.notice(trace.Event{Program: by.Program, Opened: p})
	}
	isOperand := func(arg string) bool { return arg == p || strings.HasSuffix(arg, "="+p) }
	switch {
	case p == "/proc/sys/kernel/random/uuid",
		(p == "/dev/urandom" || p == "/dev/random") && by != nil && (by.Relays || slices.ContainsFunc(by.Args, isOperand)):
		r.evidence.UseChance("it asks for random bytes, from " + p)
	case path.Base(p) == "environ" && isProcessFile(p):
		r.evidence.CountAll("the run read its environment from /proc")
	}
}

// withResponseFiles returns a build tool's arguments, followed by the words in each file that an argument names after an @.
func withResponseFiles(args []string, dir func() string) []string {
	const most = 1 << 16
	all := slices.Clip(args)
	for i := 0; i < len(all) && len(all) < most; i++ {
		for _, name := range responseFiles(all[i : i+1]) {
			for word := range strings.FieldsSeq(readIfRegular(fsys.From(dir(), name))) {
				all = append(all, strings.Trim(word, `"'`))
			}
		}
	}
	return all
}

// readIfRegular returns the content of a regular file. It never takes bytes from a pipe that is meant for the program.
func readIfRegular(path string) string {
	if info, err := fsys.Stat(path); err != nil || !info.Mode.IsRegular() {
		return ""
	}
	text, _ := os.ReadFile(path)
	return string(text)
}
