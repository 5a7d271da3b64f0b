// Package git asks git what it ignores and tracks. Only git knows all of its rules.
package git

import (
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// InRepository reports whether an absolute directory is in a work tree.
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

// Ignore is how git ignores a path. It is zero if git doesn't.
type Ignore uint8

// The ways.
const (
	IgnoredFile Ignore = iota + 1
	IgnoredDir
	// IgnoredContents is a directory that no rule matches, but that holds only what is ignored.
	IgnoredContents
)

// Ignored returns the untracked files and directories below dir that git
// ignores, relative to dir. If it ignores dir itself, there are none.
// env is git's environment, or nil for this process's.
func Ignored(dir string, env []string) (map[string]Ignore, error) {
	if !InRepository(dir) {
		return nil, nil
	}
	paths, err := runGit(dir, env, "ls-files", "-z", "--others", "--ignored", "--exclude-standard", "--directory")
	if err != nil {
		// ls-files fails deep inside an ignored directory.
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

// Tracked returns a file at or below name in dir that git tracks and that counts, or "".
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

func runGit(dir string, env []string, args ...string) ([]string, error) {
	cmd := exec.Command("git", args...)
	cmd.Dir, cmd.Env = dir, env
	// In a hook these name the hook's own repository, and would make dir its top.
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
