package keying

import (
	"fmt"
	"slices"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/pattern"
)

// Rewritten returns the files that are both inputs and outputs, by absolute path. Each has the
// stamp and digest that it had when the key was made.
func (s *Snapshot) Rewritten() map[string]memo.File {
	var files map[string]memo.File
	for _, set := range s.sets {
		for i := 0; set.inPlace && i < len(set.files); i++ {
			if files == nil {
				files = make(map[string]memo.File, len(set.files))
			}
			files[fsys.Join(set.dir, set.files[i].Path)] = set.files[i]
		}
	}
	return files
}

// RecheckInPlace checks the inputs that are also outputs. It returns an error if any has changed
// since the key was made, or can't be listed. Call it just before the run, because afterwards any
// change looks like the command's own.
func (s *Snapshot) RecheckInPlace(h memo.Hasher) error {
	if !slices.ContainsFunc(s.sets, func(set *fileSet) bool { return set.inPlace }) {
		return nil
	}
	f, err := newFinder(s.call, s.call.Outputs, memo.Hasher{Workers: h.Workers})
	if err != nil {
		return err
	}
	sets, err := f.find(s.argFiles)
	if err != nil {
		return fmt.Errorf("checking the inputs again: %w", err)
	} else if len(sets) != len(s.sets) {
		return errPatternsChanged
	}
	for i, was := range s.sets {
		if !was.inPlace {
			continue
		}
		if d, changed := was.changed(sets[i], h.Workers); changed {
			return fmt.Errorf("input %q was %s before the command could start", d.Name, d.Change)
		}
	}
	return nil
}

// writtenThroughLink returns the name of a file in the set that has changed, and whose real path
// lies outside the outputs because a link leads to it. A hit would not restore that change.
func (s *fileSet) writtenThroughLink(outputs pattern.Set) (name string, found bool) {
	for i := 0; len(s.links) > 0 && i < len(s.files); i++ {
		path := fsys.Join(s.dir, s.files[i].Path)
		if now, _ := fsys.Stat(path); now.Stamp != s.files[i].Stamp && !outputs.Covers(fsys.Real(path)) {
			return s.parts[s.partIndex[i]].Name, true
		}
	}
	return "", false
}
