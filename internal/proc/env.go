package proc

import (
	"runtime"
	"slices"
	"strings"
)

// Env is an environment: NAME=VALUE for each variable.
type Env []string

// Lookup returns a variable's value, and whether it is set.
func (e Env) Lookup(name string) (string, bool) {
	if i := slices.IndexFunc(e, hasName(name)); i >= 0 {
		return e[i][len(name)+1:], true
	}
	return "", false
}

// Get returns a variable's value, or "".
func (e Env) Get(name string) string {
	value, _ := e.Lookup(name)
	return value
}

// Without returns a copy of e that lacks a variable.
func (e Env) Without(name string) Env { return slices.DeleteFunc(slices.Clone(e), hasName(name)) }

// With returns a copy of e in which a variable has value.
func (e Env) With(name, value string) Env { return append(e.Without(name), name+"="+value) }

// hasName returns a function that reports whether a NAME=VALUE string has the given name. On Windows,
// letter case is ignored.
func hasName(name string) func(variable string) bool {
	return func(variable string) bool {
		found, _, ok := strings.Cut(variable, "=")
		return ok && (found == name || runtime.GOOS == "windows" && strings.EqualFold(found, name))
	}
}
