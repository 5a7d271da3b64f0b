package keying

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/pattern"
)

// argument is a word of the command line, taken as a path.
type argument struct{ word, abs string }

// keptArgs returns the command line without the arguments to ignore.
func (c *Call) keptArgs() ([]string, error) {
	for _, glob := range c.IgnoreArgs {
		if err := checkGlob("--ignore-arg", flatten(glob)); err != nil {
			return nil, err
		}
	}
	if len(c.IgnoreArgs) == 0 || c.Shell || len(c.Args) == 0 {
		return c.Args, nil
	}
	kept := []string{c.Args[0]}
	for rest := c.Args[1:]; len(rest) > 0; {
		ignored := 0
		for _, glob := range c.IgnoreArgs {
			ignored = max(ignored, matchArgs(flatten(glob), rest))
		}
		if ignored == 0 {
			kept = append(kept, rest[0])
		}
		rest = rest[max(ignored, 1):]
	}
	return kept, nil
}

// matchArgs returns how many of the first arguments glob matches.
func matchArgs(glob string, args []string) int {
	first, second, pair := strings.Cut(glob, " ")
	switch {
	case pair && len(args) > 1 && pattern.MatchName(first, flatten(args[0])) && pattern.MatchName(second, flatten(args[1])):
		return 2
	case pattern.MatchName(glob, flatten(args[0])):
		return 1
	}
	return 0
}

// flatten swaps slashes for a byte that no argument has, so that * matches them.
func flatten(s string) string { return strings.ReplaceAll(s, "/", "\x00") }

func checkGlob(flag, glob string) error {
	if err := pattern.Check(glob); err != nil {
		return &UsageError{Problem: fmt.Sprintf("%s %q %v", flag, strings.ReplaceAll(glob, "\x00", "/"), err)}
	}
	return nil
}

// arguments picks out the words that name a file, directory or link now, and those that name nothing yet.
func (f *finder) arguments(words []string) (present, absent []argument, err error) {
	for _, word := range slices.Concat(words, valuesWithin(words), descriptorsWithin(words)) {
		if word == "" || standardStream(word) > 0 {
			continue
		}
		info, err := fsys.Lstat(f.place.Path(word))
		if f.onlyCommandReaches(word, err) {
			return nil, nil, fmt.Errorf("examining argument %q: %w", word, err)
		}
		if err != nil && !fsys.Absent(err) {
			continue // the command can't reach it either
		}
		if err == nil && info.IsLink() {
			if target, err := fsys.Stat(f.place.Path(word)); err == nil {
				info = target
			}
		}
		arg := argument{word: word, abs: f.place.Abs(word)}
		switch {
		case err != nil:
			absent = append(absent, arg)
		case f.isOwn(arg, info), f.excludes.Covers(arg.abs, f.place.Root):
		case info.Mode.IsRegular(), info.Mode.IsDir(), info.IsLink():
			present = append(present, arg)
		case standardStream(word) == 0:
			// The rules for stdin cover it.
		case info.Mode&fs.ModeNamedPipe != 0, info.Mode&fs.ModeSocket != 0 && strings.Contains(word, "/fd/"):
			return nil, nil, fmt.Errorf("argument %q names a stream, which can't be part of a key", word)
		}
	}
	return present, absent, nil
}

// onlyCommandReaches reports whether err is due to the way to the working
// directory, which the command, being there already, doesn't have to go.
func (f *finder) onlyCommandReaches(word string, err error) bool {
	switch {
	case filepath.IsAbs(word):
	case errors.Is(err, fs.ErrPermission):
		_, err = fsys.Lstat(f.place.Dir)
		return err != nil
	case errors.Is(err, syscall.ENAMETOOLONG):
		dir, err := os.OpenRoot(f.place.Dir)
		if err == nil {
			defer dir.Close()
			_, err = dir.Lstat(word)
		}
		return !fsys.Absent(err)
	}
	return false
}

// addArgument counts a file by its content, a directory by being one, and a link by its text too.
func (f *finder) addArgument(set *fileSet, arg argument) error {
	name, text := f.place.NameOf(arg.word), ""
	info, err := fsys.Lstat(arg.abs)
	if err != nil {
		return unlessAbsent(err)
	}
	if info.IsLink() {
		// A descriptor's link has the name of some temporary file.
		if target, err := os.Readlink(arg.abs); err == nil && standardStream(arg.word) < 0 && !strings.Contains(arg.word, "/fd/") {
			text, set.links = detailLink+target, append(set.links, link{name, info.Stamp})
		}
		if info, err = fsys.Stat(arg.abs); err != nil {
			set.parts = append(set.parts, Part{Kind: Input, Name: name, Detail: text})
			return nil
		}
	}
	set.add(name, arg.abs, text, info)
	return nil
}

// valuesWithin finds what follows the equals sign in words such as --config=FILE and of=FILE.
func valuesWithin(words []string) (values []string) {
	for _, word := range words {
		if _, value, found := strings.Cut(word, "="); found {
			values = append(values, value)
		}
	}
	return values
}

// descriptorsWithin finds the paths that a shell puts inside a word, as for
// --file=<(...) or -f<(...). Such a path is the same whatever flows through it.
func descriptorsWithin(words []string) (paths []string) {
	for _, word := range words {
		for _, dir := range []string{"/dev/fd/", "/proc/self/fd/"} {
			for _, rest, found := strings.Cut(word, dir); found; _, rest, found = strings.Cut(rest, dir) {
				path := dir + rest[:len(rest)-len(strings.TrimLeft(rest, "0123456789"))]
				if path != dir && path != word {
					paths = append(paths, path)
				}
			}
		}
	}
	return paths
}

// standardStream returns the descriptor, 0 to 2, that path names, or -1.
func standardStream(path string) int {
	switch path {
	case "/dev/stdin", "/dev/fd/0", "/proc/self/fd/0":
		return 0
	case "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1":
		return 1
	case "/dev/stderr", "/dev/fd/2", "/proc/self/fd/2":
		return 2
	}
	return -1
}

// isOwn reports whether an argument names an output, a directory for one, or the cache.
func (f *finder) isOwn(arg argument, info fsys.Info) bool {
	return info.Mode.IsDir() && f.outputs.MayHold(arg.abs) || f.isOutput(arg.abs) || f.isPrivate(arg.abs)
}

// isOutput reports whether a path is declared, as spelled or past the links that lead to it.
func (f *finder) isOutput(abs string) bool {
	if len(f.outputs) == 0 {
		return false
	}
	name := abs[strings.LastIndexByte(abs, '/')+1:]
	return f.outputs.Covers(abs) || f.realOutputs.Covers(fsys.Join(fsys.Real(fsys.Parent(abs)), name))
}
