package keying

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/places"
)

// When more than manyArguments arguments name files, their digests are remembered in a single
// record, which is then faster than a record for each file.
const manyArguments = 8

// A finder lists the files that go into a call's key, and reads none of them. Compute uses a finder
// before the run, and Recheck uses a new finder afterwards and compares the two listings.
type finder struct {
	call   *Call
	place  pattern.Place
	hasher memo.Hasher

	// afterRun says that the command has run. It may have removed an input that it rewrites in
	// place, so such an input need not match any file.
	afterRun bool

	// inputs holds the required patterns, followed by numOptional optional patterns.
	inputs      pattern.Set
	numOptional int
	// outputs holds the declared outputs, and realOutputs the same patterns with the links on the
	// way to them resolved. An output keeps its Except only if an input lies at or below the
	// output's fixed part, since only then are the excepted files inputs.
	outputs, realOutputs pattern.Set
	excludes             pattern.Excludes
	notes                []string
}

// newFinder parses the call's inputs and exclusions. Its errors are of type *UsageError.
func newFinder(c *Call, outputs pattern.Set, h memo.Hasher) (*finder, error) {
	f := &finder{call: c, place: c.Place, hasher: h}
	required, err := c.Place.ParseFlag(c.Inputs)
	optional, errOptional := c.Place.ParseFlag(c.OptionalInputs)
	if err := cmp.Or(err, errOptional); err != nil {
		return nil, &UsageError{Problem: fmt.Sprintf("input %v", err)}
	}
	f.inputs, f.numOptional = slices.Concat(required, optional), len(optional)
	for _, output := range outputs {
		if !slices.ContainsFunc(f.inputs, func(input pattern.Pattern) bool { _, ok := fsys.Within(input.Top(), output.Top()); return ok }) {
			output.Except = nil
		}
		f.outputs, f.realOutputs = append(f.outputs, output), append(f.realOutputs, output.Resolved())
	}
	for _, text := range c.Excludes {
		if _, err := f.excludes.Add(c.Place, text); err != nil {
			return nil, &UsageError{Problem: fmt.Sprintf("--exclude %q %v", text, err)}
		}
	}
	return f, nil
}

func (f *finder) isPrivate(abs string) bool { return slices.Contains(f.call.Private, abs) }

// find lists the call's files. It returns a set for the executables, a set for the files that
// arguments name, a set for each input pattern, and last the sets of exceptedInputs. The order is
// fixed, so that two listings can be compared set by set.
func (f *finder) find(argFiles []argument) ([]*fileSet, error) {
	executables, args := &fileSet{kind: Executable}, &fileSet{kind: Input}
	if f.call.Key == "" {
		for _, path := range f.call.Executables {
			abs := f.place.Abs(path)
			info, err := fsys.Stat(abs)
			if err != nil {
				return nil, err
			}
			name := f.place.Name(abs)
			if f.place.AnyDir {
				name = f.place.NameOf(path)
			}
			if f.call.Places.Of(abs) == places.Home {
				name = f.call.Places.Spell(abs)
			}
			executables.add(name, abs, "", info)
		}
	}
	if len(argFiles) > manyArguments {
		args.memoName = "arguments " + argFiles[0].abs + " " + argFiles[len(argFiles)-1].abs
	}
	for _, arg := range argFiles {
		if err := f.addArgument(args, arg); err != nil {
			return nil, err
		}
	}
	sets := []*fileSet{executables, args}
	for rest := f.inputs; len(rest) > 0; {
		// Adjacent patterns that come from the braces of one pattern are listed together.
		count, optional := 1, len(rest) <= f.numOptional
		for count < len(rest) && rest[0].IsAlternative() && rest[count].Declared == rest[0].Declared && len(rest)-count != f.numOptional {
			count++
		}
		more, err := f.input(rest[:count], optional)
		if err != nil {
			return nil, err
		}
		sets, rest = append(sets, more...), rest[count:]
	}
	more, err := f.exceptedInputs()
	return append(sets, more...), err
}

// input lists one declared input, and returns a set for each alternative in its braces. If no
// alternative matches a file, an optional input is recorded as absent, and a required input is a
// *UsageError.
func (f *finder) input(alternatives pattern.Set, optional bool) (sets []*fileSet, err error) {
	name, matched := alternatives[0].Declared, false
	for i := range alternatives {
		t, err := f.newTree(&alternatives[i])
		if err != nil {
			return nil, err
		}
		found, err := t.list()
		if err != nil {
			return nil, fmt.Errorf("reading input %q: %w", name, err)
		}
		sets, matched = append(sets, t.set), matched || found
	}
	switch {
	case matched:
	case optional:
		sets[0].parts = []Part{{Kind: Input, Name: name, Detail: detailAbsent}}
	case !sets[0].inPlace || !f.afterRun:
		return nil, &UsageError{fmt.Sprintf("input %q matches no file", name), "use --optional-input if it may be absent"}
	}
	return sets, nil
}

// newTree prepares to list the files that match p. It returns a *UsageError if p names the cache,
// or lies wholly inside the outputs without being rewritten in place.
func (f *finder) newTree(p *pattern.Pattern) (*tree, error) {
	t := &tree{finder: f, pattern: p, set: &fileSet{kind: Input, declared: true}, skippedOutputs: f.realOutputs}
	top := p.Top()
	switch {
	case f.isPrivate(top) && p.Outright():
		return nil, &UsageError{Problem: fmt.Sprintf("input %q is the cache itself", p.Name)}
	case slices.ContainsFunc(f.outputs, func(o pattern.Pattern) bool { return o.InPlace && o.Name == p.Name }):
		t.set.inPlace, t.skippedOutputs = true, nil
	case f.isOutput(top) || len(f.outputs) > 0 && f.realOutputs.Covers(fsys.Real(top)):
		return nil, &UsageError{fmt.Sprintf("input %q is wholly inside the outputs", p.Name), "if the command rewrites it in place, give the same path to -i and -o"}
	}
	return t, nil
}

// exceptedInputs lists the files that -o '!PATTERN' takes out of an output. They count as inputs if
// an input lies at or below that output's fixed part. newFinder has dropped the exceptions of all
// other outputs.
func (f *finder) exceptedInputs() (sets []*fileSet, err error) {
	for _, output := range f.outputs {
		except := output.Except
		output.Except = nil
		for i := range except {
			t := tree{finder: f, pattern: &except[i], within: &output, set: &fileSet{kind: Input, declared: true}, skippedOutputs: f.realOutputs}
			if _, err := t.list(); err != nil {
				return nil, fmt.Errorf("reading input %q: %w", except[i].Name, err)
			}
			sets = append(sets, t.set)
		}
	}
	return sets, nil
}

// list fills t.set, and reports whether the pattern matched anything. A pattern that !PATTERN takes
// out entirely counts as matched. An error means that a path can't be examined, or that the pattern
// names a FIFO.
func (t *tree) list() (bool, error) {
	p := t.pattern
	if p.Except.Covers(p.Top()) {
		return true, nil
	}
	if !p.Outright() {
		if info, err := fsys.Stat(p.Base); err != nil || !info.Mode.IsDir() {
			return false, ignoreAbsent(err)
		}
		t.set.dir, t.set.memoName = p.Base, t.memoName()
		err := t.walk("", p.Start())
		if err == nil {
			err = t.followLinks()
		}
		return t.matched, err
	}

	item := fsys.Item{State: pattern.Whole}
	var err error
	if item.Info, err = fsys.Lstat(p.Path()); err != nil {
		return false, ignoreAbsent(err)
	}
	if item.IsLink() {
		if item.Target, err = os.Readlink(p.Path()); err != nil {
			return false, err
		}
	}
	target, err := fsys.Stat(p.Path())
	switch {
	case err != nil:
	case target.Mode&fs.ModeNamedPipe != 0:
		return false, fmt.Errorf("%s is a stream, which can't be part of a key", p.Name)
	case target.Mode.IsDir():
		t.set.memoName = t.memoName()
	}
	t.set.dir = p.Path()
	t.add(&item, item.Mode.IsDir() && t.mayHoldOutputsOrCache(fsys.Real(p.Path())))
	if item.Mode.IsDir() {
		if err := t.walk("", pattern.Whole); err != nil {
			return false, err
		}
	}
	return true, t.followLinks()
}

// memoName returns the name under which the tree's digests and listings are remembered. Calls that
// list the same files get the same name.
func (t *tree) memoName() string {
	name := fmt.Sprintf("input %q %q %t", t.pattern.Path(), t.call.Excludes, t.call.Gitignore)
	for _, p := range t.pattern.Except {
		name += " !" + p.Name
	}
	return name
}

// ignoreAbsent returns err, or nil if err only says that a path leads to nothing.
func ignoreAbsent(err error) error {
	if fsys.Absent(err) {
		return nil
	}
	return err
}
