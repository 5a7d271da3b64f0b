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
)

// manyArguments is where one record of hashes for the whole command line beats one for each file.
const manyArguments = 8

// finder lists the files of a call, without reading them.
type finder struct {
	call   *Call
	place  pattern.Place
	hasher memo.Hasher

	// afterRun says that the command may have removed what it rewrites.
	afterRun bool

	inputs   pattern.Set
	optional int // how many of the last inputs are
	// outputs have their Except only where what it takes out is an input.
	outputs, realOutputs pattern.Set
	excludes             pattern.Excludes
	notes                []string
}

func newFinder(c *Call, outputs pattern.Set, h memo.Hasher) (*finder, error) {
	f := &finder{call: c, place: c.Place, hasher: h}
	required, err := c.Place.ParseFlag(c.Inputs)
	optional, errOptional := c.Place.ParseFlag(c.OptionalInputs)
	if err := cmp.Or(err, errOptional); err != nil {
		return nil, &UsageError{Problem: fmt.Sprintf("input %v", err)}
	}
	f.inputs, f.optional = slices.Concat(required, optional), len(optional)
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

// find lists the executables, the files that arguments name, and each input.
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
			executables.add(name, abs, "", info)
		}
	}
	if len(argFiles) > manyArguments {
		args.id = "arguments " + argFiles[0].abs + " " + argFiles[len(argFiles)-1].abs
	}
	for _, arg := range argFiles {
		if err := f.addArgument(args, arg); err != nil {
			return nil, err
		}
	}
	sets := []*fileSet{executables, args}
	for rest := f.inputs; len(rest) > 0; {
		count, optional := 1, len(rest) <= f.optional
		for count < len(rest) && rest[0].IsAlternative() && rest[count].Declared == rest[0].Declared && len(rest)-count != f.optional {
			count++
		}
		more, err := f.input(rest[:count], optional)
		if err != nil {
			return nil, err
		}
		sets, rest = append(sets, more...), rest[count:]
	}
	more, err := f.takenOut()
	return append(sets, more...), err
}

// input lists the alternatives of one pattern.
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

func (f *finder) newTree(p *pattern.Pattern) (*tree, error) {
	t := &tree{finder: f, pattern: p, set: &fileSet{kind: Input, declared: true}, leftOut: f.realOutputs}
	switch top := p.Top(); {
	case f.isPrivate(top) && p.Outright():
		return nil, &UsageError{Problem: fmt.Sprintf("input %q is the cache itself", p.Name)}
	case slices.ContainsFunc(f.outputs, func(o pattern.Pattern) bool { return o.InPlace && o.Name == p.Name }):
		t.set.inPlace, t.leftOut = true, nil
	case f.isOutput(top) || len(f.outputs) > 0 && f.realOutputs.Covers(fsys.Real(top)):
		return nil, &UsageError{fmt.Sprintf("input %q is wholly inside the outputs", p.Name), "if the command rewrites it in place, give the same path to -i and -o"}
	}
	return t, nil
}

// takenOut lists the inputs that !PATTERN makes, by taking them out of an output that lies among the inputs.
func (f *finder) takenOut() (sets []*fileSet, err error) {
	for _, output := range f.outputs {
		except := output.Except
		output.Except = nil
		for i := range except {
			t := tree{finder: f, pattern: &except[i], within: &output, set: &fileSet{kind: Input, declared: true}, leftOut: f.realOutputs}
			if _, err := t.list(); err != nil {
				return nil, fmt.Errorf("reading input %q: %w", except[i].Name, err)
			}
			sets = append(sets, t.set)
		}
	}
	return sets, nil
}

// list fills the set, and reports whether the pattern matched anything.
func (t *tree) list() (bool, error) {
	p := t.pattern
	if p.Except.Covers(p.Top()) {
		return true, nil
	}
	if !p.Outright() {
		if info, err := fsys.Stat(p.Base); err != nil || !info.Mode.IsDir() {
			return false, unlessAbsent(err)
		}
		t.set.dir, t.set.id = p.Base, t.id()
		err := t.walk("", p.Start())
		if err == nil {
			err = t.followLinks()
		}
		return t.matched, err
	}

	item := fsys.Item{State: pattern.Whole}
	var err error
	if item.Info, err = fsys.Lstat(p.Path()); err != nil {
		return false, unlessAbsent(err)
	}
	if item.IsLink() {
		if item.Target, err = os.Readlink(p.Path()); err != nil {
			return false, err
		}
	}
	switch target, err := fsys.Stat(p.Path()); {
	case err != nil:
	case target.Mode&fs.ModeNamedPipe != 0:
		return false, fmt.Errorf("%s is a stream, which can't be part of a key", p.Name)
	case target.Mode.IsDir():
		t.set.id = t.id()
	}
	t.set.dir = p.Path()
	t.take(&item, item.Mode.IsDir() && t.holdsOwnFiles(fsys.Real(p.Path())))
	if item.Mode.IsDir() {
		if err := t.walk("", pattern.Whole); err != nil {
			return false, err
		}
	}
	return true, t.followLinks()
}

// id is shared by the calls that list the same files.
func (t *tree) id() string {
	id := fmt.Sprintf("input %q %q %t", t.pattern.Path(), t.call.Excludes, t.call.Gitignore)
	for _, p := range t.pattern.Except {
		id += " !" + p.Name
	}
	return id
}

func unlessAbsent(err error) error {
	if fsys.Absent(err) {
		return nil
	}
	return err
}
