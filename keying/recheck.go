package keying

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
)

// Settle waits until the filesystem's clock has ticked past the newest input's ctime, so that any
// later change gives the file a new stamp. Call it before the run.
func (s *Snapshot) Settle() {
	var newest int64
	for _, set := range s.sets {
		for i := range set.files {
			newest = max(newest, set.files[i].Stamp.Ctime)
		}
	}
	fsys.AwaitTick(newest)
}

// changedError says that an input is not as it was when the key was made.
type changedError struct {
	Difference
	argument bool // an argument names the file
}

func (e *changedError) Error() string {
	return fmt.Sprintf("%s %q was %s during the run", e.Kind, e.Name, e.Change)
}

// Hint suggests what to declare.
func (e *changedError) Hint() string {
	switch {
	case e.argument:
		return "if the command only writes it, declare it with -o; if it rewrites it, with both -i and -o"
	case e.Change == Added:
		return "if the command makes it, declare it with -o or leave it out with -x"
	}
	return ""
}

// createdError says that the run made a file that an argument names and a hit would not restore.
type createdError struct{ Argument string }

func (e *createdError) Error() string {
	return fmt.Sprintf("the command created %q, which is not declared with -o", e.Argument)
}

// errPatternsChanged means that the call's patterns parse differently than they did for the key. A
// pattern such as {a,b} is taken literally while a file has that very name.
var errPatternsChanged = errors.New("a file with the same name as one of the call's patterns was created or removed, which changes what the pattern matches")

// Recheck lists the inputs again after the run, and returns nil if the result may be stored under
// the key. Otherwise the error tells the user why not: an input changed or can't be listed, or the
// command created a file that an argument names and no output covers.
func (s *Snapshot) Recheck(h memo.Hasher) error {
	// This Hasher has no Keeper, so every directory is read afresh.
	f, err := newFinder(s.call, s.call.Outputs.Again(), memo.Hasher{Workers: h.Workers})
	if err != nil {
		return err
	}
	f.afterRun = true
	for _, arg := range s.absent {
		if info, err := fsys.Lstat(f.place.Path(arg.word)); err == nil && !f.isOutputOrCache(arg, info) || f.onlyCommandReaches(arg.word, err) {
			return &createdError{arg.word}
		}
	}
	sets, err := f.find(s.argFiles)
	if usage, ok := errors.AsType[*UsageError](err); ok {
		return fmt.Errorf("after the run, %s", usage.Problem)
	}
	if err != nil {
		return fmt.Errorf("checking the inputs again: %w", err)
	}
	if len(sets) != len(s.sets) {
		return errPatternsChanged
	}
	for i, was := range s.sets {
		if was.inPlace {
			if name, wrote := was.writtenThroughLink(s.call.Outputs.Followed()); wrote {
				return fmt.Errorf("input %q leads out of the outputs, and was changed during the run", name)
			}
		} else if d, changed := was.changed(sets[i], h.Workers); changed {
			named := func(arg argument) bool { return f.place.NameOf(arg.word) == d.Name }
			return &changedError{d, d.Change == Changed && slices.ContainsFunc(s.argFiles, named)}
		}
	}
	return nil
}

// changed compares the set with now, which is a later listing of the same files and has no digests.
// It returns the first difference, and whether there is any.
func (s *fileSet) changed(now *fileSet, workers int) (Difference, bool) {
	same := func(was, is *Part) bool { return was.Detail == is.Detail }
	if !slices.EqualFunc(s.parts, now.parts, func(a, b Part) bool { return a.Name == b.Name && same(&a, &b) }) {
		if found := diff(sortParts(slices.Clone(s.parts)), sortParts(now.parts), same); len(found) > 0 {
			return found[0], true
		}
		return Difference{s.kind, s.dir, Changed}, true
	}
	if len(s.files) != len(now.files) || len(s.links) != len(now.links) {
		return Difference{s.kind, s.dir, Changed}, true
	}
	for i, l := range s.links {
		if l != now.links[i] {
			return Difference{s.kind, l.name, Changed}, true
		}
	}
	// A file that was written just before it was hashed can change again within the same tick of
	// the filesystem's clock, and keep its stamp. Such files are hashed again.
	var unsettled []memo.File
	var parts []*Part
	for i := range s.files {
		f, part := &s.files[i], &s.parts[s.partIndex[i]]
		if f.Stamp != now.files[i].Stamp {
			return Difference{s.kind, part.Name, Changed}, true
		}
		if !f.Settled {
			unsettled, parts = append(unsettled, memo.File{Path: f.Path, Stamp: f.Stamp}), append(parts, part)
		}
	}
	// A file that can't be read keeps a zero digest, and so counts as changed.
	_ = memo.Hasher{Workers: workers}.Sum("", s.dir, unsettled)
	for i, part := range parts {
		if unsettled[i].Digest != part.Digest {
			return Difference{s.kind, part.Name, Changed}, true
		}
	}
	return Difference{}, false
}
