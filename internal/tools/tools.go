// Package tools answers what cachier knows of particular programs. All of it is
// in one table, and a program that is not there is treated strictly.
package tools

import (
	"cmp"
	"path"
	"strings"
	"sync"
)

// Role is what --steps does with a program.
type Role uint8

// The roles.
const (
	Unlisted Role = iota // it is a step
	Driver               // it starts other programs, and is never replayed
	Quick                // it simply runs
)

// Use is a set of the things that a program does with what stat tells of a file.
type Use uint16

// The uses. A file's type and mode count with each.
const (
	Dates    Use = 1 << iota // its size and mtime count, unless the run reads or replaces it: a stranger's use
	Types                    // nothing more counts
	Tests                    // whether it is empty; Dates and Orders too, if a script compares files
	Orders                   // it compares mtimes with each other
	Builds                   // likewise, but only to see whether a target needs making
	Keys                     // size and mtime stand for the content, which counts in their place
	Stamps                   // its size and mtime count, whatever becomes of it
	Copies                   // likewise, of a file that it only opens too
	Archives                 // likewise, except for the archive that it writes
	Modes                    // the mode of a directory counts
	Links                    // the number of its hard links counts, whatever becomes of it
)

// Has reports whether u holds any use of v.
func (u Use) Has(v Use) bool { return u&v != 0 }

// Naming is what it means when a file holds the name of a variable.
type Naming uint8

// The meanings.
const (
	MayRead     Naming = iota // the run may have used its value
	OnlyDetects               // only whether it is set matters
	NoEvidence                // nothing, if the file is a binary
)

// Traits is what is known of a program. The zero value is that of a stranger.
type Traits struct {
	Role Role

	// Caches finds the files that it and its children keep for themselves.
	Caches func(getenv func(string) string) []Cache
	// Search, if it is set, says which directories it lists only to find a few names.
	Search func(args []string) Search

	// Asks is what it asks for outright that no file holds, such as "the time".
	Asks string
	// Relays says that it passes on what it reads, so a random device is no mere seed.
	Relays bool
	// Compiles says that it expands __TIME__ and its likes.
	Compiles bool
	// LooksOften says that it looks at hundreds of files, and that neither it nor what it starts is a tracer.
	LooksOften bool
	// ListsEnv says that it prints the environment.
	ListsEnv bool
	// SocketCure is how to keep it from using a socket, or to do without tracing.
	SocketCure string

	use    Use
	useFor func(path string, executable bool) Use // overrides use, unless it returns zero
	script func(args []string) (name string, rest []string)
	naming Naming
}

// Cache is a file or a directory that a tool keeps for itself. The tool checks
// what is there against its sources, so those are still seen.
type Cache struct {
	// Path is absolute, or else the end of a path at any depth. A final * stands for any ending of a name.
	Path string
	// Lent says that other programs may read what the tool has put there.
	Lent bool
	// NotOwn, if it is set, picks the paths below it that are not the tool's own.
	NotOwn func(rel string) bool
	// Settings names the files in which one of Words makes the cache decide the result.
	Settings, Words []string
}

// Search is where a program lists directories only to find a few names.
type Search struct {
	// Above has the names that it seeks in each directory above the project.
	Above []string
	// Dirs are directories of which only the files that it opens matter.
	Dirs []string
	// Extensions are those of the only files that it seeks in the project's directories,
	// unless a file with the first of them, there or above, holds the text Unless.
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

// Doubted returns the traits for a program that may only share its name with a
// listed one: those that make more count, and none that makes less.
func (t Traits) Doubted() Traits {
	t.Caches, t.Search, t.useFor, t.LooksOften = nil, nil, nil, false
	t.use |= Dates
	return t
}

// row is one line of the table. Several may apply to a program, and a later one
// overrides the traits that it sets.
type row struct {
	// names is separated by spaces. "node:jest" is a script by its interpreter, and
	// "/ci-info/index.js" is any file whose path ends so, with * for any name.
	names string
	when  func(args []string) bool
	is    Traits
	why   string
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

// listedName is the name under which the table would have the program at p: python for python3.11,
// and ld for x86_64-linux-gnu-ld.
func listedName(p string) string {
	name := path.Base(p)
	if _, tool, ok := strings.Cut(name, "-linux-gnu-"); ok {
		name = tool
	}
	if rowsByName()[name] == nil {
		return strings.TrimRight(name, "-.0123456789")
	}
	return name
}

// Of returns the traits of a program, by its name or path. The arguments don't
// include the name. An interpreter has its script's traits too.
func Of(name string, args []string) (t Traits) {
	name = listedName(name)
	t.addRows(name, args)
	if t.script != nil {
		script, rest := t.script(args)
		t.addRows(name+":"+path.Base(script), rest)
	}
	return t
}

func (t *Traits) addRows(name string, args []string) {
	for _, r := range rowsByName()[name] {
		if r.when == nil || r.when(args) {
			t.add(&r.is)
		}
	}
}

func (t *Traits) add(more *Traits) {
	t.Role, t.use, t.naming = cmp.Or(more.Role, t.Role), cmp.Or(more.use, t.use), cmp.Or(more.naming, t.naming)
	t.Asks, t.SocketCure = cmp.Or(more.Asks, t.Asks), cmp.Or(more.SocketCure, t.SocketCure)
	t.Relays, t.Compiles, t.ListsEnv = t.Relays || more.Relays, t.Compiles || more.Compiles, t.ListsEnv || more.ListsEnv
	t.LooksOften = t.LooksOften || more.LooksOften
	if more.use != 0 {
		t.useFor = more.useFor
	}
	if more.Search != nil {
		t.Search = more.Search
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

// RoleOf returns the Role among the traits that Of finds.
func RoleOf(name string, args []string) Role { return Of(name, args).Role }

// NamingIn returns what it means when the file at the absolute path p holds a variable's name.
func NamingIn(p string) Naming {
	var t Traits
	t.addRows(listedName(p), nil)
	for at := range len(p) {
		if p[at] == '/' {
			t.addRows(p[at:], nil)
			t.addRows(path.Dir(p[at:])+"/*", nil)
		}
	}
	return t.naming
}
