package keying

import (
	"fmt"
	"slices"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/pattern"
)

// Rewritten returns the files of the inputs that are outputs too, as the key has them, by absolute path.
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

// RecheckInPlace returns nil if the inputs that are outputs too are as the key has
// them. Call it just before the run: afterwards, any change looks like the command's.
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
		return errRespelled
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

// writtenThroughLink finds a changed file that the set reaches by a link, and that a hit would not restore.
func (s *fileSet) writtenThroughLink(outputs pattern.Set) (name string, found bool) {
	for i := 0; len(s.links) > 0 && i < len(s.files); i++ {
		path := fsys.Join(s.dir, s.files[i].Path)
		if now, _ := fsys.Stat(path); now.Stamp != s.files[i].Stamp && !outputs.Covers(fsys.Real(path)) {
			return s.parts[s.owners[i]].Name, true
		}
	}
	return "", false
}
