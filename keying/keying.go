// Package keying computes a call's key, and explains how two keys differ.
//
// A key is the digest of a sorted list of parts. A [Part] is one fact about the call, such as its
// arguments, its directory, a variable or an input file. The parts are stored with the entry, so
// that [Snapshot.Diff] can later tell the user why a call missed.
//
// [Compute] lists and hashes the input files, and returns a [Snapshot], which holds the key and the
// stamp that each file had. A stamp is a file's device, inode, size, mtime and ctime. On a miss,
// the caller calls [Snapshot.Settle] and [Snapshot.RecheckInPlace], runs the command, and then
// calls [Snapshot.Recheck]. If an input changed meanwhile, the result doesn't belong under the key
// and must not be stored.
package keying

import (
	"runtime"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/wire"
)

// keyFormat starts every key. Changing it, or how parts are made, empties every user's cache.
const keyFormat = "cachier key 1"

var platform = runtime.GOOS + "/" + runtime.GOARCH

// Call holds everything about a call that can go into its key. Most fields are the values of flags,
// with patterns spelled as the user gave them. A Snapshot keeps a pointer to its Call, so the Call
// must not change after Compute.
type Call struct {
	Place pattern.Place

	// Args is the command line. With Shell, its last word is shell text.
	Args       []string
	Shell      bool
	IgnoreArgs []string
	// Traced says that the run is traced. The trace shows which files the command reads, so the
	// files that arguments name stay out of the key.
	Traced bool
	// Places are those of a traced call. Respells says that their paths count as the places in its arguments and variables.
	Places   places.Places
	Respells bool
	// Key, if set, goes into the key instead of Args and Executables.
	Key         string
	Executables []string

	Inputs         []string
	OptionalInputs []string
	Excludes       []string
	Gitignore      bool
	Outputs        pattern.Set
	// Private lists the cache's own paths, which are never inputs.
	Private []string

	// Envs holds the names or globs of the variables that go into the key. Their values come from
	// Environ, which is also the environment in which git runs for Gitignore.
	Envs    []string
	Environ []string

	// Facts are further parts that the caller has computed, such as the digest of stdin.
	Facts []Part
}

// Snapshot is a call's key, together with the parts and the state of the files that the key was
// made from. It keeps them in order to notice an input that changes during the run, and to explain
// how the call differs from a stored entry.
type Snapshot struct {
	Key digest.Key
	// Family is the same for calls with the same arguments and directory.
	Family digest.Digest
	// Notes are messages for the user about flags that had no effect.
	Notes []string
	// Widened says that one of the call's patterns may match more files than it did in the release
	// that wrote entries of format 1. Such an entry can't be trusted for this call.
	Widened bool

	call     *Call
	others   []Part     // the parts that are not inputs, sorted
	inputs   []Part     // the parts that are inputs, sorted
	sets     []*fileSet // the files, as finder.find listed them
	argFiles []argument // the arguments that named a file, directory or link
	absent   []argument // the arguments that named nothing
}

// UsageError is a mistake in the call. Any other error of Compute means that
// the call is sound but has no key, and should run uncached.
type UsageError struct{ Problem, Cure string }

func (e *UsageError) Error() string { return e.Problem }

// Hint returns the cure, if one is known.
func (e *UsageError) Hint() string { return e.Cure }

// Compute lists and hashes the call's inputs, and returns its key in a Snapshot. A *UsageError
// means that the call is mistaken, as when an input matches no file. Any other error means that the
// call is valid but can't be keyed, as when an input is unreadable.
func Compute(c *Call, h memo.Hasher) (*Snapshot, error) {
	s := &Snapshot{call: c}
	args, err := c.keptArgs()
	if err != nil {
		return nil, err
	}
	env, err := c.envParts()
	if err != nil {
		return nil, err
	}
	finder, err := newFinder(c, c.Outputs, h)
	if err != nil {
		return nil, err
	}
	if c.Key == "" && !c.Shell {
		if s.argFiles, s.absent, err = finder.arguments(args[1:]); err != nil {
			return nil, err
		}
	}
	if c.Traced {
		s.argFiles, s.absent = nil, nil
	}
	if s.sets, err = finder.find(s.argFiles); err != nil {
		return nil, err
	}
	for _, set := range s.sets {
		if err := set.hash(h); err != nil {
			return nil, err
		}
	}

	family := c.familyParts(args)
	parts := append([]Part{{Kind: Platform, Detail: platform}}, family...)
	for _, output := range c.Outputs {
		parts = append(parts, Part{Kind: Output, Name: output.Declared})
		for _, out := range output.Except {
			parts = append(parts, Part{Kind: Output, Name: "!" + out.Declared, Detail: detailTakenOut})
		}
	}
	parts = append(append(parts, env...), c.Facts...)
	s.collectParts(parts)
	s.Notes = finder.notes
	s.Widened = slices.ContainsFunc(slices.Concat(finder.inputs, c.Outputs), pattern.Pattern.IsAlternative) ||
		c.Gitignore && slices.ContainsFunc(finder.inputs, func(p pattern.Pattern) bool { return p.MayName() })
	s.Key, s.Family = digest.Key(hashParts(keyFormat, s.others, s.inputs)), hashParts("family", family)
	return s, nil
}

// collectParts fills s.inputs and s.others from the given parts and those of the file sets, and
// sorts both. Inputs come last in a key, and have their own slice for speed: the walk of a tree
// gives its parts already sorted, and a large tree is too costly to copy on every hit.
func (s *Snapshot) collectParts(parts []Part) {
	for _, set := range s.sets {
		switch {
		case set.kind != Input:
			parts = append(parts, set.parts...)
		case len(s.inputs) == 0 && isSorted(set.parts):
			s.inputs = slices.Clip(set.parts)
		default:
			s.inputs = append(s.inputs, set.parts...)
		}
	}
	s.others, s.inputs = sortParts(parts), sortParts(s.inputs)
}

// parts returns a new slice of all the parts, in the key's order.
func (s *Snapshot) parts() []Part { return slices.Concat(s.others, s.inputs) }

// familyParts returns the parts that calls of one family share: the arguments, or the key given in
// their stead, and the working directory if that is in the key.
func (c *Call) familyParts(args []string) []Part {
	parts := []Part{{Kind: GivenKey, Detail: c.Key}}
	if c.Key == "" {
		var w wire.Writer
		if c.Respells {
			args = c.Places.RespellArgs(args)
		}
		w.Texts(args)
		parts[0] = Part{Kind: Arguments, Digest: digest.Of(w.Buf)}
	}
	place := c.Place
	switch {
	case place.AnyDir:
	case place.Shared() && !fsys.IsWithin(place.Dir, place.Root): // Only a step may be outside.
		parts = append(parts, Part{Kind: Directory, Detail: c.Places.Spell(place.Dir)})
	case place.Shared():
		rel, _ := fsys.Within(place.Dir, place.Root)
		parts = append(parts, Part{Kind: Directory, Detail: "./" + rel})
	case place.Logical != place.Dir:
		// A command can see both spellings: pwd prints Logical, and pwd -P prints Dir.
		parts = append(parts, Part{Kind: Directory, Detail: place.Logical + " -> " + place.Dir, Digest: digest.OfString(place.Dir)})
	default:
		parts = append(parts, Part{Kind: Directory, Detail: place.Dir})
	}
	return parts
}

// envParts returns a part for each variable that c.Envs selects. A plain name that is unset gets a
// part too. Its errors are of type *UsageError.
func (c *Call) envParts() ([]Part, error) {
	var parts []Part
	for _, want := range c.Envs {
		if name, _, assigns := strings.Cut(want, "="); assigns || want == "" {
			return nil, &UsageError{"--env takes a variable's name, not a value", "set " + name + " in the environment, and give its name alone"}
		}
		if strings.Contains(want, ",") && !strings.Contains(want, "{") {
			return nil, &UsageError{"--env " + want + " names one variable, with a comma in it", "give -e once for each variable"}
		}
		if err := checkGlob("--env", want); err != nil {
			return nil, err
		}
		want, before := envName(want), len(parts)
		for _, variable := range c.Environ {
			if name, value, _ := strings.Cut(variable, "="); pattern.MatchName(want, envName(name)) {
				if c.Respells && name != "HOME" { // To name HOME is to ask that it count as it is.
					value = c.Places.Respell(value)
				}
				parts = append(parts, Part{Kind: Env, Name: envName(name), Digest: digest.OfString(value)})
			}
		}
		if len(parts) == before && !pattern.HasMeta(want) {
			parts = append(parts, Part{Kind: Env, Name: want, Detail: "unset"})
		}
	}
	return parts, nil
}

// envName returns the form of a variable's name that goes into a key. Windows ignores case in
// names.
func envName(name string) string {
	if runtime.GOOS == "windows" {
		return strings.ToUpper(name)
	}
	return name
}
