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

// maxAlternatives bounds what one pattern's braces may be spelled out to.
const maxAlternatives = 1024

// ParseFlag reads all that was given to one flag. Each !PATTERN goes into the
// others' Except. The alternatives of one pattern are adjacent.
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

// alternatives is Parse, unless an alternative in braces leads where no walk
// down from the fixed part does. Then each is a pattern of its own.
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

// expandUnwalkable expands the braces that could stray. With an error, it returns as many as it got.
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
			// The empty alternative of {,a}/b is the directory that a is in, not the top of the disk.
			if rest, ok := strings.CutPrefix(alternative, "/"); ok && next[0] == '{' && strings.HasSuffix(next, "}"+alternative) {
				alternative = "./" + rest
			}
			queue = append(queue, alternative)
		}
	}
	return all, nil
}

// isUnwalkable reports whether a path has a part that no walk meets.
func isUnwalkable(path string) bool {
	return filepath.IsAbs(path) || slices.ContainsFunc(strings.Split(strings.TrimSuffix(path, "/"), "/"), func(name string) bool {
		return name == "" || name == "." || name == ".." || name == ".git"
	})
}

// IsAlternative reports whether the pattern was spelled out from braces.
func (p Pattern) IsAlternative() bool { return p.Declared != p.Name }

// Spares reports whether something that is taken out lies at or below an absolute path now.
func (p *Pattern) Spares(path string) bool {
	if p.Except.Covers(path) {
		return true
	}
	if !p.Except.MayHold(path) {
		return false
	}
	return slices.ContainsFunc(children(path), p.Spares)
}

// Removable returns the outermost paths, at or below an absolute one, that hold nothing that is taken out.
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
