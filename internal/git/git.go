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

// Ignored returns the untracked files and directories below dir that git
// ignores, relative to dir. If it ignores dir itself, there are none.
// env is git's environment, or nil for this process's.
func Ignored(dir string, env []string) (map[string]bool, error) {
	if !InRepository(dir) {
		return nil, nil
	}
	paths, err := list(dir, env, "ls-files", "-z", "--others", "--ignored", "--exclude-standard", "--directory")
	if err != nil {
		// ls-files fails deep inside an ignored directory.
		if _, notIgnored := list(dir, env, "check-ignore", "-q", "."); notIgnored != nil {
			return nil, err
		}
	}
	ignored := make(map[string]bool, len(paths))
	for _, path := range paths {
		if path == "./" {
			return nil, nil
		}
		ignored[strings.TrimSuffix(path, "/")] = true
	}
	return ignored, nil
}

// Tracked returns a file that git tracks at or below name in dir, or "".
func Tracked(dir, name string) (string, error) {
	if !InRepository(dir) {
		return "", nil
	}
	paths, err := list(dir, nil, "--literal-pathspecs", "ls-files", "-z", "--", name)
	if len(paths) == 0 {
		return "", err
	}
	return fsys.Join(dir, paths[0]), nil
}

func list(dir string, env []string, args ...string) ([]string, error) {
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
