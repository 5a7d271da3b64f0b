package evidence

import (
	"slices"
	"strings"
	"sync"

	"github.com/cachier-cli/cachier/internal/makeflags"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/places"
)

// In these lists a final * stands for any ending. docs/trace.md has them too.
const (
	// noise names the variables that never count, because they differ between calls that mean the same.
	noise = `
_ SHLVL PWD OLDPWD CACHIER_*

WINDOWID TERM_SESSION_ID ITERM_SESSION_ID WT_SESSION TMUX TMUX_PANE STY
KITTY_PID KITTY_WINDOW_ID WEZTERM_PANE ALACRITTY_WINDOW_ID ALACRITTY_SOCKET ALACRITTY_LOG
GNOME_TERMINAL_SCREEN GNOME_TERMINAL_SERVICE KONSOLE_DBUS_* ZELLIJ_PANE_ID ZELLIJ_SESSION_NAME
VSCODE_IPC_HOOK_CLI VSCODE_GIT_IPC_HANDLE GPG_TTY MAKE_TERMOUT MAKE_TERMERR

SSH_CLIENT SSH_CONNECTION SSH_TTY SSH_AUTH_SOCK SSH_AGENT_PID XDG_SESSION_ID XDG_VTNR XAUTHORITY
DBUS_SESSION_BUS_ADDRESS SESSION_MANAGER INVOCATION_ID JOURNAL_STREAM SYSTEMD_EXEC_PID
`

	// incidental names the variables that count only on evidence that the run could have used them. Adding a name needs
	// a new trace.Version, because stored runs were not searched for it.
	incidental = `
GITHUB_* RUNNER_* ACTIONS_* ImageVersion ImageOS
CI_* GITLAB_* HOSTNAME
BUILDKITE_* CIRCLE_*

JENKINS_* HUDSON_* BUILD_ID BUILD_NUMBER BUILD_DISPLAY_NAME BUILD_TAG BUILD_URL EXECUTOR_NUMBER
JOB_NAME JOB_BASE_NAME JOB_URL JOB_DISPLAY_URL RUN_DISPLAY_URL RUN_ARTIFACTS_DISPLAY_URL
RUN_CHANGES_DISPLAY_URL RUN_TESTS_DISPLAY_URL NODE_NAME NODE_LABELS STAGE_NAME WORKSPACE WORKSPACE_TMP
BRANCH_NAME BRANCH_IS_PRIMARY TAG_NAME TAG_TIMESTAMP TAG_UNIXTIME TAG_DATE CHANGE_ID CHANGE_URL CHANGE_TITLE
CHANGE_AUTHOR CHANGE_AUTHOR_DISPLAY_NAME CHANGE_AUTHOR_EMAIL CHANGE_TARGET CHANGE_BRANCH CHANGE_FORK
GIT_COMMIT GIT_PREVIOUS_COMMIT GIT_PREVIOUS_SUCCESSFUL_COMMIT GIT_BRANCH GIT_LOCAL_BRANCH GIT_URL

AGENT_* SYSTEM_* VSTS_* BUILD_BUILD* BUILD_SOURCE* BUILD_REPOSITORY_* BUILD_REQUESTEDFOR* BUILD_QUEUEDBY*
BUILD_DEFINITION* BUILD_TRIGGEREDBY_* BUILD_REASON BUILD_CONTAINERID BUILD_BINARIESDIRECTORY
BUILD_STAGINGDIRECTORY BUILD_ARTIFACTSTAGINGDIRECTORY COMMON_TESTRESULTSDIRECTORY PIPELINE_WORKSPACE TASK_DISPLAYNAME

STARSHIP_* ATUIN_* MCFLY_* POSH_* P9K_* DIRENV_* VSCODE_* GHOSTTY_* TERM_PROGRAM* WSL_INTEROP WT_PROFILE_ID
HYPERFINE_* WINDOW LINES COLUMNS BERRY_BIN_FOLDER

AWS_* PGHOST PGHOSTADDR PGPORT PGDATABASE PGUSER PGPASSWORD PGPASSFILE PGSERVICE PGSERVICEFILE PGSSL* PGAPPNAME
PGCONNECT_TIMEOUT PGTARGETSESSIONATTRS PGOPTIONS PGTZ PGCHANNELBINDING PGREQUIREAUTH
`
)

// nameList is one of the lists above.
type nameList struct {
	names    map[string]bool
	prefixes []string
}

func parseNames(text string) nameList {
	list := nameList{names: map[string]bool{}}
	for word := range strings.FieldsSeq(text) {
		if prefix, ok := strings.CutSuffix(word, "*"); ok {
			list.prefixes = append(list.prefixes, prefix)
		} else {
			list.names[word] = true
		}
	}
	return list
}

func (l nameList) has(name string) bool {
	return l.names[name] || slices.ContainsFunc(l.prefixes, func(p string) bool { return strings.HasPrefix(name, p) })
}

var (
	noiseNames      = sync.OnceValue(func() nameList { return parseNames(noise) })
	incidentalNames = sync.OnceValue(func() nameList { return parseNames(incidental) })
)

// Environment is a traced call's variables, as NAME=VALUE, divided by when they count.
type Environment struct {
	Keyed      []string // These always count, and are in the call's key.
	Incidental []string // These count only on evidence that the run could have used them.
	Terminal   []string // These describe the terminal. They are set apart only for a step or a listed tool.
	// Unread has the variables that a listed tool doesn't read. They count if the run starts a program that may read them.
	Unread []string
	// SearchPath has the directories on PATH, if PATH counts by what the run finds through it.
	SearchPath []string
	// Ignored has the names of the variables that are set, and that one of the globs in ignore leaves out.
	Ignored []string

	// Places are the call's. Respells says that their paths count as the places in every value, as they always do in HOME.
	Places   places.Places
	Respells bool

	path   []string // PATH, if it is set apart and not ignored
	home   []string // HOME, if it is ignored
	ignore []string
	// listed has the variables that the call's command reads. It is nil if the command may read any.
	listed *nameList
}

// SplitEnvironment divides env into keyed and incidental variables, and sets PATH apart. It drops the noise, make's job
// flags, and the names that a pattern in ignore matches.
func SplitEnvironment(env, ignore []string) (split Environment) {
	split.ignore = ignore
	for _, variable := range makeflags.WithoutJobs(env) {
		name, value, _ := strings.Cut(variable, "=")
		if name == "PATH" {
			split.SearchPath = splitPath(value)
		}
		switch {
		case noiseNames().has(name):
		case split.Ignores(name) && name == "HOME":
			split.home = []string{variable}
		case split.Ignores(name):
			split.Ignored = append(split.Ignored, name)
		case name == "PATH" && split.SearchPath != nil:
			split.path = []string{variable}
		case incidentalNames().has(name) && isWord(name):
			split.Incidental = append(split.Incidental, variable)
		default:
			split.Keyed = append(split.Keyed, variable)
		}
	}
	return split
}

// HasPathApart reports whether PATH counts by what the run finds through it.
func (e Environment) HasPathApart() bool { return e.path != nil }

// Counted returns a variable, given as NAME=VALUE, in the form in which it counts.
func (e Environment) Counted(variable string) string {
	if e.Respells || strings.HasPrefix(variable, "HOME=") {
		return e.Places.Respell(variable)
	}
	return variable
}

// ThatCount returns the variables whose values count for a run with this evidence.
func (e Environment) ThatCount(v *Variables) []string {
	return slices.Concat(e.Keyed, slices.DeleteFunc(e.conditional(), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		m := v.mention(name)
		return m == nil || m.OnlySet
	}))
}

// conditional returns the variables that are not in the key, but may count for a run.
func (e Environment) conditional() []string {
	return slices.Concat(e.Incidental, e.Terminal, e.Unread, e.path, e.home)
}

// Ignores reports whether --ignore-env leaves a variable out.
func (e Environment) Ignores(name string) bool {
	return slices.ContainsFunc(e.ignore, func(glob string) bool { return pattern.MatchName(glob, name) })
}

// IgnoredThatWouldCount returns the ignored variables that would have counted for a run with this evidence.
func (e Environment) IgnoredThatWouldCount(v *Variables) []string {
	return slices.DeleteFunc(slices.Clone(e.Ignored), func(name string) bool {
		isConditional := incidentalNames().has(name) || name == "PATH" && e.SearchPath != nil || e.listed != nil && !e.listed.has(name)
		return isConditional && v.mention(name) == nil
	})
}
