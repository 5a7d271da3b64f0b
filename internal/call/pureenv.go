package call

import (
	"runtime"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/proc"
)

// What --pure-env passes on without being asked.
const (
	pureVariables    = "PATH HOME TMPDIR LANG LC_* TZ MAKEFLAGS MFLAGS MAKELEVEL MAKEOVERRIDES MAKE_TERMOUT MAKE_TERMERR CARGO_MAKEFLAGS CACHIER_*"
	windowsVariables = "SYSTEMROOT SYSTEMDRIVE WINDIR COMSPEC PATHEXT TEMP TMP USERPROFILE APPDATA LOCALAPPDATA"
)

// CommandEnv is the environment that the call's command gets.
func (c *Call) CommandEnv() proc.Env {
	s := c.Options
	if !s.PureEnv {
		return c.Env
	}
	passed := slices.Concat(strings.Fields(pureVariables), s.Envs, s.IgnoreEnvs)
	if runtime.GOOS == "windows" {
		passed = append(passed, strings.Fields(windowsVariables)...)
	}
	return variablesNamed(c.Env, passed)
}

// variablesNamed returns the part of env that one of globs matches. It is never nil, which would mean all of ours.
func variablesNamed(env proc.Env, globs []string) proc.Env {
	named := proc.Env{}
	for _, variable := range env {
		name, _, _ := strings.Cut(variable, "=")
		if slices.ContainsFunc(globs, func(glob string) bool {
			return pattern.MatchName(glob, name) || runtime.GOOS == "windows" && pattern.MatchName(strings.ToUpper(glob), strings.ToUpper(name))
		}) {
			named = append(named, variable)
		}
	}
	return named
}
