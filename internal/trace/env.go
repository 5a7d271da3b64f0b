package trace

import (
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/makeflags"
	"github.com/cachier-cli/cachier/internal/pattern"
)

// noise names the variables that differ between calls that mean the same. A
// final * stands for any ending. docs/trace.md has the same list.
const noise = `
_ SHLVL PWD OLDPWD CACHIER_*

COLUMNS LINES WINDOWID TERM_SESSION_ID ITERM_SESSION_ID WT_SESSION TMUX TMUX_PANE STY WINDOW
KITTY_PID KITTY_WINDOW_ID WEZTERM_PANE ALACRITTY_WINDOW_ID ALACRITTY_SOCKET ALACRITTY_LOG
GNOME_TERMINAL_SCREEN GNOME_TERMINAL_SERVICE KONSOLE_DBUS_* ZELLIJ_PANE_ID ZELLIJ_SESSION_NAME
VSCODE_IPC_HOOK_CLI VSCODE_GIT_IPC_HANDLE GPG_TTY MAKE_TERMOUT MAKE_TERMERR

SSH_CLIENT SSH_CONNECTION SSH_TTY SSH_AUTH_SOCK SSH_AGENT_PID XDG_SESSION_ID XDG_VTNR XAUTHORITY
DBUS_SESSION_BUS_ADDRESS SESSION_MANAGER INVOCATION_ID JOURNAL_STREAM SYSTEMD_EXEC_PID

GITHUB_RUN_ID GITHUB_RUN_NUMBER GITHUB_RUN_ATTEMPT GITHUB_ACTION GITHUB_ENV GITHUB_OUTPUT
GITHUB_PATH GITHUB_STATE GITHUB_STEP_SUMMARY RUNNER_NAME RUNNER_TRACKING_ID
CI_JOB_ID CI_JOB_URL CI_JOB_TOKEN CI_JOB_STARTED_AT CI_PIPELINE_ID CI_PIPELINE_IID CI_PIPELINE_URL
CI_PIPELINE_CREATED_AT CI_RUNNER_ID CI_CONCURRENT_ID CI_CONCURRENT_PROJECT_ID
BUILD_ID BUILD_NUMBER BUILD_TAG BUILD_URL EXECUTOR_NUMBER
BUILDKITE_BUILD_ID BUILDKITE_BUILD_NUMBER BUILDKITE_BUILD_URL BUILDKITE_JOB_ID BUILDKITE_AGENT_ID
CIRCLE_BUILD_NUM CIRCLE_BUILD_URL CIRCLE_WORKFLOW_ID CIRCLE_WORKFLOW_JOB_ID
`

// Environment returns the part of env that counts in a traced call's key: all
// but the noise and the names that a pattern in ignore matches.
func Environment(env, ignore []string) []string {
	names, prefixes := map[string]bool{}, []string(nil)
	for word := range strings.FieldsSeq(noise) {
		if prefix, ok := strings.CutSuffix(word, "*"); ok {
			prefixes = append(prefixes, prefix)
		} else {
			names[word] = true
		}
	}
	return slices.DeleteFunc(makeflags.WithoutJobs(env), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		return names[name] ||
			slices.ContainsFunc(prefixes, func(p string) bool { return strings.HasPrefix(name, p) }) ||
			slices.ContainsFunc(ignore, func(p string) bool { return pattern.MatchName(p, name) })
	})
}

// UsedNoisyPath refuses a run that touched a file which a noisy variable names.
// The next call would mean another file, and have the same key.
func (r *Recording) UsedNoisyPath(getenv func(string) string) *UnaccountedError {
	for _, name := range []string{"GITHUB_ENV", "GITHUB_OUTPUT", "GITHUB_PATH", "GITHUB_STATE", "GITHUB_STEP_SUMMARY"} {
		if getenv(name) == "" {
			continue
		}
		p := relative(r.set.Root, fsys.Real(getenv(name)))
		if slices.ContainsFunc(r.set.Inputs, func(in Input) bool { return in.Path == p }) {
			return &UnaccountedError{Reason: "it used the file that $" + name + " names"}
		}
	}
	return nil
}
