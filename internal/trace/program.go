package trace

import (
	"path"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/tools"
)

// Program is what a process is running. A nil one is a stranger.
type Program struct {
	Path string // of its executable

	traits tools.Traits
	args   []string
	caches []*tools.Cache // its own, and those of the programs that started it
	search tools.Search
	macros mark // those that it expands from the clock
}

// Exec is a process that has begun to run a program.
type Exec struct {
	Path   string   // of the executable, with symlinks resolved
	Args   []string // with the name that it was started under
	Getenv func(string) string
	Parent *Program // what the process ran until now, if that is known
}

// Start notes a program's name and arguments. Its calls should carry the result.
func (r *Recorder) Start(x Exec) *Program {
	p, name := &Program{Path: x.Path}, path.Base(x.Path)
	if len(x.Args) > 0 {
		if p.args = x.Args[1:]; name == "busybox" || name == "coreutils" { // many programs in one
			name = path.Base(x.Args[0])
		}
	}
	if p.traits = tools.Of(name, p.args); !r.isInstalled(x.Path) {
		p.traits = p.traits.Doubted()
	}
	if x.Parent != nil {
		p.caches = slices.Clip(x.Parent.caches)
	}
	if p.traits.Caches != nil {
		p.addCaches(p.traits.Caches(x.Getenv))
	}
	if p.traits.Search != nil {
		p.search = p.traits.Search(p.args)
	}
	if p.traits.Compiles {
		if p.macros = markFileTime; x.Getenv("SOURCE_DATE_EPOCH") == "" {
			p.macros |= markClock
		}
	}
	r.evidence.add(scanText(strings.Join(p.args, " ")), "an argument of "+quoteIfOdd(name), tools.MayRead, p.macros)
	if p.traits.ListsEnv {
		r.evidence.countAll("the run used " + name)
	}
	if p.traits.Asks != "" {
		r.evidence.ask(name + " asks for " + p.traits.Asks)
	}
	return p
}

// isInstalled tells a tool from a project's own program, which may well be called test.
func (r *Recorder) isInstalled(executable string) bool {
	dir := path.Dir(executable)
	isGCCs := strings.Contains(dir, "/lib/gcc/") || strings.Contains(dir, "/libexec/gcc/")
	return strings.Contains(dir, "/node_modules/") || isGCCs && !within(dir, r.view.Root) ||
		strings.HasSuffix(dir, "bin") && (dir != join(r.view.Root, "bin") || r.view.Root == "/" || isSystemDir(r.view.Root))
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

func (p *Program) useOf(n *node) tools.Use {
	if p == nil {
		return tools.Dates
	}
	return p.traits.UseOf(n.path, n.now.Bits()&0o111 != 0)
}

// LooksOften reports whether the program, with those that it starts, looks at many files and is no tracer.
func (p *Program) LooksOften() bool { return p != nil && p.traits.LooksOften }

func (p *Program) expands() mark {
	if p == nil {
		return 0
	}
	return p.macros
}

// noteKernelFile notes what a program learns by opening a file of the kernel's.
func (r *Recorder) noteKernelFile(p string, by *Program) {
	isOperand := func(arg string) bool { return arg == p || strings.HasSuffix(arg, "="+p) }
	switch {
	case p == "/proc/sys/kernel/random/uuid",
		(p == "/dev/urandom" || p == "/dev/random") && by != nil && (by.traits.Relays || slices.ContainsFunc(by.args, isOperand)):
		r.evidence.ask("it asks for random bytes, from " + p)
	case path.Base(p) == "environ" && isProcessFile(p):
		r.evidence.countAll("the run read its environment from /proc")
	}
}
