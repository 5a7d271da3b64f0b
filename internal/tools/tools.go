// Package tools answers what cachier knows of particular programs. All of it is
// in one table, and a program that is not there is treated strictly.
package tools

import (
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

// Traits is what is known of a program. The zero value is that of a stranger.
type Traits struct {
	Role Role
}

// row is one line of the table. Several may apply to a program, and a later one
// overrides the traits that it sets.
type row struct {
	names string // separated by spaces
	when  func(args []string) bool
	is    Traits
	why   string
}

var rowsByName = sync.OnceValue(func() map[string][]row {
	index := map[string][]row{}
	for _, r := range table() {
		for name := range strings.FieldsSeq(r.names) {
			index[name] = append(index[name], r)
		}
	}
	return index
})

// Of returns the traits of the program that was started under name, which may be
// a path. The arguments don't include the name.
func Of(name string, args []string) (t Traits) {
	for _, r := range rowsByName()[path.Base(name)] {
		if r.when == nil || r.when(args) {
			t.add(r.is)
		}
	}
	return t
}

func (t *Traits) add(more Traits) {
	if more.Role != Unlisted {
		t.Role = more.Role
	}
}

// RoleOf returns the Role among the traits that Of finds.
func RoleOf(name string, args []string) Role { return Of(name, args).Role }
