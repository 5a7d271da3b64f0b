package pattern

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// maxAlternatives limits how many patterns the braces of one pattern may expand to.
const maxAlternatives = 1024

// ParseFlag parses all the values given to one flag, such as -i. A value of the form !PATTERN is not
// returned itself, but goes into the Except of every pattern that is. A value with braces may give
// several patterns, which are adjacent in the result. An error quotes the value at fault.
func (p Place) ParseFlag(texts []string) (Set, error) {
	var set, except Set
	for _, text := range texts {
		into, spelled := &set, text
		if rest, negated := strings.CutPrefix(text, "!"); negated && !p.exists(text) {
			into, spelled = &except, rest
		}
		more, err := p.alternatives(spelled)
		if err != nil {
			return nil, fmt.Errorf("%q %w", text, err)
		}
		*into = append(*into, more...)
	}
	if len(set) == 0 && len(except) > 0 {
		return nil, fmt.Errorf("%q takes files out of the flag's other patterns, and there are none (a file of that name is ./%s)", texts[0], texts[0])
	}
	for i := range set {
		set[i].Except = except
	}
	return set, nil
}

func (p Place) exists(spelled string) bool {
	_, err := fsys.Lstat(p.Path(spelled))
	return err == nil
}

// alternatives parses one value of a flag, usually as a single pattern. But a walk down from the
// pattern's Base would never reach an alternative such as the second in {src,../lib}. In that case each
// alternative becomes a separate pattern.
func (p Place) alternatives(spelled string) (Set, error) {
	text := filepath.ToSlash(spelled)
	cut := strings.LastIndexByte(text[:max(strings.IndexByte(text, '{'), 0)], '/') + 1
	head, tail := text[:cut], text[cut:]
	all, err := expandUnwalkable(tail)
	if err == nil && all[0] == tail || !slices.ContainsFunc(all, isUnwalkable) || p.exists(spelled) {
		one, err := p.Parse(spelled)
		return Set{one}, err
	}
	if err != nil {
		return nil, err
	}
	declared := tail
	if name := p.NameOf(cmp.Or(head, ".")); name != "." {
		declared = fsys.Join(name, tail)
	}
	set := make(Set, len(all))
	for i, alternative := range all {
		if set[i], err = p.Parse(cmp.Or(head+alternative, ".")); err != nil {
			return nil, err
		}
		set[i].Declared = declared
	}
	return set, nil
}

// expandUnwalkable expands those braces in text that might give an unwalkable path, and leaves the
// other braces as they are. If there are too many results, it returns errComplex with the results so
// far.
func expandUnwalkable(text string) (all []string, err error) {
	mayBeUnwalkable := func(inside string) bool {
		return strings.ContainsAny(inside, "/{") || slices.ContainsFunc(strings.Split(inside, ","), func(s string) bool { return s == "" || isUnwalkable(s) })
	}
	for queue := []string{text}; len(queue) > 0; queue = queue[1:] {
		if len(all)+len(queue) > maxAlternatives {
			return slices.Concat(all, queue), errComplex
		}
		next := queue[0]
		more := expandBraces(next, mayBeUnwalkable)
		if more == nil {
			all = append(all, next)
		}
		for _, alternative := range more {
			// The empty alternative of {,a}/b means ./b, not /b.
			if rest, ok := strings.CutPrefix(alternative, "/"); ok && next[0] == '{' && strings.HasSuffix(next, "}"+alternative) {
				alternative = "./" + rest
			}
			queue = append(queue, alternative)
		}
	}
	return all, nil
}

// isUnwalkable reports whether path is absolute, or has a name that a walk never visits.
func isUnwalkable(path string) bool {
	return filepath.IsAbs(path) || slices.ContainsFunc(strings.Split(strings.TrimSuffix(path, "/"), "/"), func(name string) bool {
		return name == "" || name == "." || name == ".." || name == ".git"
	})
}

// IsAlternative reports whether the pattern is one of several that were expanded from braces.
func (p Pattern) IsAlternative() bool { return p.Declared != p.Name }

// Spares reports whether Except covers the absolute path, or any file that exists below it. If so,
// removing the path would remove something that the user took out of the pattern.
func (p *Pattern) Spares(path string) bool {
	if p.Except.Covers(path) {
		return true
	}
	if !p.Except.MayHold(path) {
		return false
	}
	return slices.ContainsFunc(children(path), p.Spares)
}

// Removable returns the paths to remove in order to delete everything at and below the absolute path,
// except what Except covers and the directories that hold it.
func (p *Pattern) Removable(path string) (paths []string) {
	switch {
	case !p.Spares(path):
		return []string{path}
	case p.Except.Covers(path):
		return nil
	}
	for _, child := range children(path) {
		paths = append(paths, p.Removable(child)...)
	}
	return paths
}

// children returns the paths of the files in dir, or nil if dir is not a directory.
func children(dir string) (paths []string) {
	if info, err := fsys.Lstat(dir); err != nil || !info.Mode.IsDir() {
		return nil
	}
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		paths = append(paths, fsys.Join(dir, e.Name()))
	}
	return paths
}
