package engine

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/git"
	"github.com/cachier-cli/cachier/internal/pattern"
)

// checkClean refuses outputs that can't be disposable, before anything is removed.
func (k *keyedCall) checkClean() error {
	if !k.Options.Clean {
		return nil
	}
	for _, output := range k.outputs {
		if why := k.notDisposable(output); why != "" {
			return usage("", "--clean refuses output %q: %s", output.Name, why)
		}
	}
	return nil
}

func (k *keyedCall) notDisposable(output pattern.Pattern) string {
	path := fsys.Real(output.Path())
	rel, below := fsys.Within(path, k.place.Dir)
	holds := func(inner string) bool {
		_, ok := fsys.Within(inner, path)
		return ok
	}
	info, err := fsys.Lstat(output.Path())
	cacheDir := k.Options.Dir
	if cacheDir != "" {
		cacheDir = fsys.Real(cacheDir)
	}
	switch _, inCache := fsys.Within(path, cacheDir); {
	case !output.Outright():
		return "it is a glob, not a path named outright"
	case err == nil && info.IsLink():
		return "it is a link"
	case !below || rel == "":
		return "it is not strictly below the working directory"
	case slices.Contains(strings.Split(rel, "/"), ".git"):
		return "it is git's own"
	case cacheDir != "" && (inCache || holds(cacheDir)):
		return "it holds the cache, or is in it"
	}
	for _, text := range slices.Concat(k.Options.Inputs, k.Options.OptionalInputs) {
		if input, err := k.place.Parse(text); err == nil && (holds(fsys.Real(input.Base)) || holds(input.Resolved().Base)) {
			return fmt.Sprintf("it holds input %q", text)
		}
	}
	if len(k.Args) > 0 {
		if program, err := k.lookPath(k.Args[0]); err == nil && holds(fsys.Real(k.place.Abs(program))) {
			return "it holds the command"
		}
	}
	switch tracked, err := trackedIn(path, k.Options.FileWorkers()); {
	case err != nil:
		return fmt.Sprintf("it may hold files that git tracks (%v)", err)
	case tracked != "":
		return fmt.Sprintf("git tracks %q", k.place.Name(tracked))
	}
	return ""
}

// trackedIn returns a file at or below path that git tracks, in the repository above or in any inside.
func trackedIn(path string, workers int) (string, error) {
	if _, err := fsys.Stat(fsys.Parent(path)); err != nil {
		return "", nil
	}
	tracked, err := git.Tracked(fsys.Parent(path), filepath.Base(path))
	if tracked != "" || err != nil {
		return tracked, err
	}
	const inTree, atGit = 1, 2
	items, _ := fsys.Walk(path, inTree, func(parent fsys.State, _, name string) fsys.State {
		switch {
		case parent == atGit:
			return 0
		case name == ".git":
			return atGit
		}
		return inTree
	}, workers)
	for i := 0; i < len(items) && tracked == "" && err == nil; i++ {
		if items[i].State == atGit {
			tracked, err = git.Tracked(fsys.Parent(fsys.Join(path, items[i].Path)), ".")
		}
	}
	return tracked, err
}

func (k *keyedCall) removeOutputs() error {
	if !k.Options.Clean {
		return nil
	}
	for _, output := range k.outputs {
		if err := fsys.RemoveAll(output.Path()); err != nil {
			return err
		}
	}
	return nil
}
