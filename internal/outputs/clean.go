package outputs

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/git"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/shell"
	"github.com/cachier-cli/cachier/internal/tools"
)

// CheckClean refuses outputs that can't be disposable, before anything is removed.
func CheckClean(k *call.Keyed) error {
	if !k.Options.Clean {
		return nil
	}
	for _, output := range k.Outputs {
		if why := notDisposable(k, output); why != "" {
			return call.Usagef("", "--clean refuses output %q: %s", output.Name, why)
		}
	}
	return nil
}

// notDisposable says why --clean may not remove an output, or returns nothing if it may.
func notDisposable(k *call.Keyed, output pattern.Pattern) string {
	path := fsys.Real(output.Path())
	rel, below := fsys.Within(path, k.Place.Dir)
	except := output.Resolved().Except
	holds := func(inner string) bool {
		_, ok := fsys.Within(inner, path)
		return ok && !except.Covers(inner)
	}
	info, err := fsys.Lstat(output.Path())
	cacheDir := k.Options.Dir
	if cacheDir != "" {
		cacheDir = fsys.Real(cacheDir)
	}
	switch _, inCache := fsys.Within(path, cacheDir); {
	case output.InPlace:
		return "it is an input too, which the command rewrites in place"
	case !output.Outright():
		return "it is a glob, not a path named outright"
	case err == nil && info.IsLink():
		return "it is a link"
	case !below || rel == "":
		return "it is not strictly below the working directory"
	case slices.Contains(strings.Split(rel, "/"), ".git"):
		return "it is or lies in a .git directory"
	case cacheDir != "" && (inCache || holds(cacheDir)):
		return "it holds the cache, or is in it"
	}
	for _, input := range call.DeclaredInputs(k.Place, k.Options) {
		if holds(fsys.Real(input.Base)) || holds(input.Resolved().Base) {
			return fmt.Sprintf("it holds input %q", input.Declared)
		}
	}
	for _, program := range programsOf(k, k.Args) {
		if abs := k.Place.Abs(program); holds(fsys.Real(abs)) || holds(fsys.Join(fsys.Real(fsys.Parent(abs)), filepath.Base(abs))) {
			return "it holds the command"
		}
	}
	switch tracked, err := trackedIn(path, holds, k.Options.FileWorkers()); {
	case err != nil:
		return fmt.Sprintf("it may hold files that git tracks (%v)", err)
	case tracked != "":
		return fmt.Sprintf("git tracks %q", k.Place.Name(tracked))
	}
	return ""
}

// programsOf returns the files that a command line begins by running, as far as it shows.
func programsOf(k *call.Keyed, args []string) (paths []string) {
	if len(args) == 0 {
		return nil
	}
	if path, err := k.LookPath(args[0]); err == nil {
		paths = append(paths, path)
	}
	args = shell.InUnixTerms(args)
	at := 1 + slices.IndexFunc(args[1:], func(arg string) bool { return !strings.HasPrefix(arg, "-") })
	switch {
	case at == 0 || !tools.IsInterpreter(filepath.Base(args[0])):
	case strings.HasPrefix(args[at-1], "-") && strings.HasSuffix(args[at-1], "c"):
		words := shell.Operands(args[at])
		first := shell.FirstWord(args[at], k.Env.Get)
		if i := slices.Index(words, first); i >= 0 {
			return append(paths, programsOf(k, words[i:])...)
		}
		return append(paths, programsOf(k, []string{first})...)
	default:
		if info, err := fsys.Stat(k.Place.Path(args[at])); err == nil && info.Mode.IsRegular() {
			paths = append(paths, args[at])
		}
	}
	return paths
}

// trackedIn returns a file at or below path that counts and that git tracks, in the repository above or in any inside.
func trackedIn(path string, counts func(string) bool, workers int) (string, error) {
	if _, err := fsys.Stat(fsys.Parent(path)); err != nil {
		return "", nil
	}
	tracked, err := git.Tracked(fsys.Parent(path), filepath.Base(path), counts)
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
			tracked, err = git.Tracked(fsys.Parent(fsys.Join(path, items[i].Path)), ".", counts)
		}
	}
	return tracked, err
}

// Clean removes the outputs before a run, if the call has --clean.
func Clean(k *call.Keyed) error {
	if !k.Options.Clean {
		return nil
	}
	for _, output := range k.Outputs {
		for _, path := range output.Removable(output.Path()) {
			if err := fsys.RemoveAll(path); err != nil {
				return err
			}
		}
	}
	return nil
}
