// Package git finds out which files git ignores and tracks. It runs the git program rather than read
// .gitignore files, because only git knows all of its rules.
package git

import (
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// InRepository reports whether the absolute directory dir, or a directory above it, holds a .git. It
// doesn't run git.
func InRepository(dir string) bool {
	for {
		if _, err := fsys.Lstat(fsys.Join(dir, ".git")); err == nil {
			return true
		}
		parent := fsys.Parent(dir)
		if parent == dir {
			return false
		}
		dir = parent
	}
}

// Ignore says in what way git ignores a path. It is zero for a path that git doesn't ignore.
type Ignore uint8

// The ways in which a path can be ignored.
const (
	IgnoredFile Ignore = iota + 1
	IgnoredDir
	// IgnoredContents is a directory that no rule matches, but whose contents are all ignored.
	IgnoredContents
)

// Ignored returns the untracked files and directories below dir that git ignores, by their paths
// relative to dir. The result is empty if dir is in no repository, or is itself ignored. env is git's
// environment, or nil for this process's. An error means that git could not be run, or failed.
func Ignored(dir string, env []string) (map[string]Ignore, error) {
	if !InRepository(dir) {
		return nil, nil
	}
	paths, err := runGit(dir, env, "ls-files", "-z", "--others", "--ignored", "--exclude-standard", "--directory")
	if err != nil {
		// ls-files fails deep inside an ignored directory, which is no error for us. check-ignore
		// succeeds only in such a directory.
		if _, notIgnored := runGit(dir, env, "check-ignore", "-q", "."); notIgnored != nil {
			return nil, err
		}
	}
	ignored := make(map[string]Ignore, len(paths))
	for i, path := range paths {
		switch name, isDir := strings.CutSuffix(path, "/"); {
		case path == "./":
			return nil, nil
		case !isDir:
			ignored[name] = IgnoredFile
		case i+1 < len(paths) && strings.HasPrefix(paths[i+1], path): // the list is sorted
			ignored[name] = IgnoredContents
		default:
			ignored[name] = IgnoredDir
		}
	}
	return ignored, nil
}

// Tracked returns the path of the first file at or below dir/name that git tracks and for which counts
// returns true. It returns "" if there is none, or if dir is in no repository. An error means that git
// could not be run, or failed.
func Tracked(dir, name string, counts func(path string) bool) (string, error) {
	if !InRepository(dir) {
		return "", nil
	}
	paths, err := runGit(dir, nil, "--literal-pathspecs", "ls-files", "-z", "--", name)
	for _, path := range paths {
		path = fsys.Join(dir, path)
		if counts(path) {
			return path, nil
		}
	}
	return "", err
}

// runGit runs git in dir, and returns its output split at NUL bytes. If git fails, the error holds the
// first line of its stderr.
func runGit(dir string, env []string, args ...string) ([]string, error) {
	cmd := exec.Command("git", args...)
	cmd.Dir, cmd.Env = dir, env
	// git sets these variables for its hooks. They would make it use the hook's repository, and treat
	// dir as the top of the work tree.
	cmd.Env = slices.DeleteFunc(cmd.Environ(), func(v string) bool {
		name, _, _ := strings.Cut(v, "=")
		return name == "GIT_DIR" || name == "GIT_WORK_TREE" || name == "GIT_INDEX_FILE"
	})
	out, err := cmd.Output()
	if failed, ok := errors.AsType[*exec.ExitError](err); ok && len(failed.Stderr) > 0 {
		line, _, _ := strings.Cut(string(failed.Stderr), "\n")
		err = errors.New(line)
	}
	if err != nil {
		return nil, fmt.Errorf("asking git about %s: %w", dir, err)
	}
	return strings.FieldsFunc(string(out), func(r rune) bool { return r == 0 }), nil
}
