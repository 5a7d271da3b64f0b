package tools

import (
	"cmp"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// row is one line of the table. Several rows may apply to a program, and a later one overrides the traits that it sets.
type row struct {
	// names is separated by spaces. "node:jest" is a script by its interpreter, and
	// "/ci-info/index.js" is any file whose path ends so, with * for any name.
	names string
	// when, if it is set, limits the row to some arguments.
	when func(args []string) bool
	is   Traits
	why  string
}

var rowsByName = sync.OnceValue(func() map[string][]*row {
	index, rows := map[string][]*row{}, table()
	for i := range rows {
		for name := range strings.FieldsSeq(rows[i].names) {
			index[name] = append(index[name], &rows[i])
		}
	}
	return index
})

// traitsOf adds up the rows that have the name and accept the arguments.
func traitsOf(name string, args []string) (t Traits) {
	for _, r := range rowsByName()[name] {
		if r.when == nil || r.when(args) {
			t.add(r.is)
			if r.is.useGiven != nil {
				t.useFor = r.is.useGiven(args)
			}
		}
	}
	return t
}

// listedName returns the name under which the table would list the program at p:
// python for python3.11, and gcc for arm-none-eabi-gcc and for x86_64-linux-gnu-gcc-12.
func listedName(p string) string {
	name := path.Base(p)
	if rowsByName()[name] != nil {
		return name
	}
	plain := strings.TrimRight(name, "-.0123456789")
	if isAmong(plain, versioned) || isAmong(plain, toolchain) {
		return plain
	}
	for at := range len(plain) {
		if prefix := plain[:at]; plain[at] == '-' && isAmong(plain[at+1:], toolchain) && isTarget(prefix) {
			return plain[at+1:]
		}
	}
	return name
}

// isTarget reports whether a prefix names a toolchain's target, as arm-none-eabi does, or is one of shortPrefixes.
func isTarget(prefix string) bool {
	_, system, _ := strings.Cut(prefix, "-")
	isSystem := func(word string) bool {
		return slices.ContainsFunc(strings.Fields(targetSystems), func(start string) bool { return strings.HasPrefix(word, start) })
	}
	return isAmong(prefix, shortPrefixes) || slices.ContainsFunc(strings.Split(system, "-"), isSystem)
}

// isAmong reports whether name is one of the words of list, which are separated by single spaces.
func isAmong(name, list string) bool {
	for word := range strings.SplitSeq(list, " ") {
		if word == name {
			return true
		}
	}
	return false
}

// Exec is a program that a process has just begun to run.
type Exec struct {
	// Executable is the file that the process runs, with symlinks resolved. For a script it is the interpreter.
	Executable string
	// Args is the command line as the process has it. For a script it begins with the words of the #! line.
	Args []string
	// Path is the file that was given to exec, or empty if that is not known.
	Path string
	// Dir returns the process's working directory.
	Dir func() string
}

// Program is a running program, with all that the table knows of it.
type Program struct {
	Traits
	// Name is what the table calls the executable, and Args are the executable's arguments.
	Name string
	Args []string
	// Names has the base names by which a user may know the program: as it was started, and by its script.
	Names []string
}

// Identify returns what is known of a program that runs in the project. It is the only way from a process to the table.
func (project Project) Identify(x Exec) *Program {
	p := &Program{Name: listedName(x.Executable)}
	started := cmp.Or(x.Path, x.Executable)
	if len(x.Args) > 0 {
		p.Args = x.Args[1:]
		if traitsOf(p.Name, nil).multiCall {
			p.Name = listedName(x.Args[0])
		}
	}
	p.Names = []string{path.Base(started)}

	installed := project.IsInstalled(x.Executable)
	if p.Name == "busybox" && len(p.Args) > 0 {
		// Some builds of its shell run the other programs with no exec, so it gets no trait that makes less count.
		p.Name, p.Args, installed = p.Args[0], p.Args[1:], false
	}
	p.Traits = traitsOf(p.Name, p.Args)
	if !installed {
		p.Traits = p.strict()
	}
	// The role goes by the name that a program was started under, whatever file is behind that name.
	byName := traitsOf(listedName(started), p.Args)
	if at := slices.Index(p.Args, x.Path); at >= 0 && path.Base(x.Args[0]) != p.Names[0] {
		// The kernel has put the interpreter of a script first. If that is a driver, so is the script.
		p.Names = append(p.Names, path.Base(x.Args[0]))
		byName = traitsOf(listedName(started), p.Args[at+1:])
		byName.Role = cmp.Or(traitsOf(listedName(x.Args[0]), p.Args).Role, byName.Role)
	}
	p.Role, p.RunsTests = byName.Role, p.RunsTests || byName.RunsTests
	if p.script != nil {
		project.addScript(p, p.script(p.Args), installed, x.Dir)
	}
	return p
}

// addScript gives an interpreter the traits of the script that it runs.
func (project Project) addScript(p *Program, s script, interpreterInstalled bool, dir func() string) {
	if s.name == "" {
		return
	}
	name := path.Base(s.name)
	p.Names = append(p.Names, name)
	// A package manager's wrapper may start a script by its real path, such as node_modules/tsup/dist/cli-default.js.
	if pkg := packageOf(s.name); pkg != "" && rowsByName()[name] == nil && rowsByName()[p.Name+":"+name] == nil {
		name, p.Names = pkg, append(p.Names, pkg)
	}
	byName := traitsOf(name, s.args)
	p.RunsTests = p.RunsTests || byName.RunsTests
	if byName.Role != Quick {
		p.Role = cmp.Or(p.Role, byName.Role)
	}
	if rowsByName()[p.Name+":"+name] == nil {
		return
	}
	more := traitsOf(p.Name+":"+name, s.args)
	if !interpreterInstalled || !project.isInstalledScript(s, dir()) {
		more = more.strict()
	}
	p.add(more)
}

// packageOf returns the name of the package in node_modules that holds a script, if one does.
func packageOf(script string) string {
	names := strings.Split(path.Clean(script), "/")
	for i := len(names) - 3; i >= 0; i-- {
		if names[i] == "node_modules" && names[i+1] != ".bin" {
			return names[i+1]
		}
	}
	return ""
}

// HeedsEpoch reports whether a compiler takes __DATE__ and __TIME__ from SOURCE_DATE_EPOCH. GCC does, and clang from
// version 16, which only its executable's path can tell. ccache leaves that to the compiler.
func HeedsEpoch(executable string) bool {
	name := listedName(executable)
	if !strings.HasPrefix(name, "clang") {
		return strings.HasPrefix(name, "cc1") || name == "f951" || name == "ccache"
	}
	for _, before := range []string{"/clang-", "/llvm-"} {
		_, after, _ := strings.Cut(executable, before)
		version, _, _ := strings.Cut(after, "/")
		if major, err := strconv.Atoi(version); err == nil {
			return major >= 16
		}
	}
	return false
}

// IsInterpreter reports whether a program of this name runs the script that its first operand names.
func IsInterpreter(name string) bool { return traitsOf(listedName(name), nil).script != nil }

// CommandOfEnv returns the program that env starts with these arguments, if it starts one.
func CommandOfEnv(args []string) string {
	args = slices.Clone(args)
	if len(args) > 0 && strings.HasPrefix(args[0], "-S") && args[0] != "-S" {
		args[0] = args[0][len("-S"):]
	}
	for _, word := range operands(args, "-u --unset -C --chdir") {
		if !strings.Contains(word, "=") {
			return word
		}
	}
	return ""
}

// NamingIn returns what it means when the file at the absolute path p holds a variable's name.
func (project Project) NamingIn(p string) Naming {
	t := traitsOf(listedName(p), nil)
	for at := range len(p) {
		if p[at] == '/' {
			t.add(traitsOf(p[at:], nil))
			t.add(traitsOf(path.Dir(p[at:])+"/*", nil))
		}
	}
	if t.naming != MayRead && !project.IsInstalled(p) {
		return MayRead
	}
	return t.naming
}

// Project lists the directories that hold the user's own work: the root, and the directory in which a build began.
type Project []string

// IsInstalled reports whether the file at p, which is absolute and has no symlinks in it, was put there by a package
// manager or an administrator. Nothing in the project is, except in node_modules or a Python virtual environment.
func (project Project) IsInstalled(p string) bool {
	dir := path.Dir(p) + "/"
	holds := func(names ...string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return strings.Contains(dir, "/"+name+"/") })
	}
	switch {
	case holds("node_modules", "site-packages"):
		return true
	case project.holds(p):
		_, err := fsys.Lstat(path.Dir(path.Dir(p)) + "/pyvenv.cfg")
		return err == nil && strings.HasSuffix(dir, "/bin/")
	}
	return strings.HasSuffix(dir, "bin/") || holds("lib", "lib64", "libexec", "share")
}

// holds reports whether p is one of the project's own files. A call in / or /usr doesn't make the system its own.
func (project Project) holds(p string) bool {
	return slices.ContainsFunc(project, func(dir string) bool {
		_, below := fsys.Within(p, dir)
		return below && dir != "/" && dir != "/usr"
	})
}

// isInstalledScript is IsInstalled for what an interpreter in dir runs. Python looks for a module in dir first.
func (project Project) isInstalledScript(s script, dir string) bool {
	if !s.isModule {
		return project.IsInstalled(fsys.Real(fsys.From(dir, s.name)))
	}
	return !slices.ContainsFunc([]string{s.name + ".py", s.name + "/__main__.py"}, func(name string) bool {
		_, err := fsys.Stat(fsys.Join(dir, name))
		return err == nil
	})
}
