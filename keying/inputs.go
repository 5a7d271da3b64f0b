package keying

import (
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/pattern"
)

// manyArguments is where one record of hashes for the whole command line beats one for each file.
const manyArguments = 8

// finder lists the files of a call, without reading them.
type finder struct {
	call    *Call
	place   pattern.Place
	workers int

	outputs, realOutputs pattern.Set
	excludes             pattern.Excludes
	notes                []string
}

func newFinder(c *Call, outputs pattern.Set, workers int) (*finder, error) {
	f := &finder{call: c, place: c.Place, workers: workers, outputs: outputs}
	for _, output := range outputs {
		f.realOutputs = append(f.realOutputs, output.Resolved())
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
	for i, text := range slices.Concat(f.call.Inputs, f.call.OptionalInputs) {
		set, err := f.input(text, i >= len(f.call.Inputs))
		if err != nil {
			return nil, err
		}
		sets = append(sets, set)
	}
	return sets, nil
}

func (f *finder) input(text string, optional bool) (*fileSet, error) {
	p, err := f.place.Parse(text)
	if err != nil {
		return nil, &UsageError{Problem: fmt.Sprintf("input %q %v", text, err)}
	}
	top := p.Base
	if p.Outright() {
		top = p.Path()
	}
	if f.isOutput(top) || len(f.outputs) > 0 && f.realOutputs.Covers(fsys.Real(top)) || slices.ContainsFunc(f.outputs, func(o pattern.Pattern) bool { return o.Name == p.Name }) {
		return nil, &UsageError{fmt.Sprintf("input %q is wholly inside the outputs", text), "outputs are never inputs; declare the source and the result as separate paths"}
	}
	if f.isPrivate(top) && p.Outright() {
		return nil, &UsageError{Problem: fmt.Sprintf("input %q is the cache itself", text)}
	}
	t := tree{finder: f, pattern: &p, set: &fileSet{kind: Input}}
	found, err := t.list()
	switch {
	case err != nil:
		return nil, fmt.Errorf("reading input %q: %w", text, err)
	case found:
	case optional:
		t.set.parts = []Part{{Kind: Input, Name: p.Name, Detail: detailAbsent}}
	default:
		return nil, &UsageError{fmt.Sprintf("input %q matches no file", text), "use --optional-input if it may be absent"}
	}
	return t.set, nil
}

// list fills the set, and reports whether the pattern matched anything.
func (t *tree) list() (bool, error) {
	p := t.pattern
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
	return fmt.Sprintf("input %q %q %t", t.pattern.Path(), t.call.Excludes, t.call.Gitignore)
}

func unlessAbsent(err error) error {
	if fsys.Absent(err) {
		return nil
	}
	return err
}
