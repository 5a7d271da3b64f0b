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

// keptArgs returns the command line without the arguments that --ignore-arg matches. A malformed
// glob is a *UsageError.
func (c *Call) keptArgs() ([]string, error) {
	for _, glob := range c.IgnoreArgs {
		if err := checkGlob("--ignore-arg", hideSlashes(glob)); err != nil {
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
			ignored = max(ignored, matchArgs(hideSlashes(glob), rest))
		}
		if ignored == 0 {
			kept = append(kept, rest[0])
		}
		rest = rest[max(ignored, 1):]
	}
	return kept, nil
}

// matchArgs returns the number of leading arguments that glob matches: 0, 1 or 2. A glob with a
// space in it may match two adjacent arguments, such as a flag and its value.
func matchArgs(glob string, args []string) int {
	first, second, pair := strings.Cut(glob, " ")
	switch {
	case pair && len(args) > 1 && pattern.MatchName(first, hideSlashes(args[0])) && pattern.MatchName(second, hideSlashes(args[1])):
		return 2
	case pattern.MatchName(glob, hideSlashes(args[0])):
		return 1
	}
	return 0
}

// hideSlashes replaces each slash with NUL, which no argument contains, so that * in a glob matches
// slashes too.
func hideSlashes(s string) string { return strings.ReplaceAll(s, "/", "\x00") }

// checkGlob returns a *UsageError that names the flag if glob is malformed. The glob may have
// passed through hideSlashes.
func checkGlob(flag, glob string) error {
	if err := pattern.Check(glob); err != nil {
		return &UsageError{Problem: fmt.Sprintf("%s %q %v", flag, strings.ReplaceAll(glob, "\x00", "/"), err)}
	}
	return nil
}

// arguments tries each word, and each path inside a word, as a file name. It returns those that
// name a file, directory or link, and those that name nothing yet. It leaves out existing paths
// that are outputs, excluded or the cache. An error means that the call can't be keyed: a word
// names a stream, or a path that only the command can examine.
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
		case f.isOutputOrCache(arg, info), f.excludes.Covers(arg.abs, f.place.Root):
		case info.Mode.IsRegular(), info.Mode.IsDir(), info.IsLink():
			present = append(present, arg)
		case standardStream(word) == 0:
			// The word names stdin, which the caller keys separately.
		case info.Mode&fs.ModeNamedPipe != 0, info.Mode&fs.ModeSocket != 0 && strings.Contains(word, "/fd/"):
			return nil, nil, fmt.Errorf("argument %q names a stream, which can't be part of a key", word)
		}
	}
	return present, absent, nil
}

// onlyCommandReaches reports whether the command may be able to open word, although examining the
// absolute path failed with err. The command resolves a relative path from its working directory,
// so it needs no permission on the directories above, and their names don't count towards the limit
// on a path's length.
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

// addArgument adds what an argument names to set. A file counts by its content, and a directory
// only by its existence. A link counts by its text as well as by its target.
func (f *finder) addArgument(set *fileSet, arg argument) error {
	name, text := f.place.NameOf(arg.word), ""
	info, err := fsys.Lstat(arg.abs)
	if err != nil {
		return ignoreAbsent(err)
	}
	if info.IsLink() {
		// The text of a link such as /dev/fd/3 is left out: it often names a temporary file.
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

// valuesWithin returns what follows the first equals sign in words such as --config=FILE and
// of=FILE.
func valuesWithin(words []string) (values []string) {
	for _, word := range words {
		if _, value, found := strings.Cut(word, "="); found {
			values = append(values, value)
		}
	}
	return values
}

// descriptorsWithin returns the /dev/fd paths that a shell puts inside a word, as for --file=<(...)
// or -f<(...). Such a path is spelled the same whatever data flows through it, so the word alone
// would make a wrong key.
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

// isOutputOrCache reports whether an argument names an output, a directory that may hold an output,
// or the cache.
func (f *finder) isOutputOrCache(arg argument, info fsys.Info) bool {
	return info.Mode.IsDir() && f.outputs.MayHold(arg.abs) || f.isOutput(arg.abs) || f.isPrivate(arg.abs)
}

// isOutput reports whether a declared output covers the path, either as spelled or after the links
// in its parent directories are resolved.
func (f *finder) isOutput(abs string) bool {
	if len(f.outputs) == 0 {
		return false
	}
	name := abs[strings.LastIndexByte(abs, '/')+1:]
	return f.outputs.Covers(abs) || f.realOutputs.Covers(fsys.Join(fsys.Real(fsys.Parent(abs)), name))
}

// HasArguments reports whether another command line counts as the call's own, given the arguments that the call ignores.
func (s *Snapshot) HasArguments(args []string) bool {
	other := *s.call
	other.Args = args
	ours, _ := s.call.keptArgs() // Compute has reported any error.
	theirs, _ := other.keptArgs()
	// The other caller's arguments may have the paths of other places. The key has shown that those which it kept are ours.
	return slices.Equal(ours, theirs) || s.call.Respells && len(ours) == len(theirs)
}
