// Package keying answers whether this is the same call as before, and if not, what differs.
package keying

import (
	"runtime"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/wire"
)

// keyFormat starts every key. Changing it, or how parts are made, empties every user's cache.
const keyFormat = "cachier key 1"

var platform = runtime.GOOS + "/" + runtime.GOARCH

// Call is all that can go into a key.
type Call struct {
	Place pattern.Place

	// Args is the command line. With Shell, its last word is shell text.
	Args       []string
	Shell      bool
	IgnoreArgs []string
	// Traced says that the run itself will show which arguments are inputs.
	Traced bool
	// Key, if set, stands in for Args and Executables.
	Key         string
	Executables []string

	Inputs         []string
	OptionalInputs []string
	Excludes       []string
	Gitignore      bool
	Outputs        pattern.Set
	// Private lists the cache's own paths, which are never inputs.
	Private []string

	// Envs picks variables from Environ, which is also what git gets for Gitignore.
	Envs    []string
	Environ []string

	// Facts are the parts that the caller found out itself.
	Facts []Part
}

// Snapshot is a call's key, and the state of the world that it was made from.
type Snapshot struct {
	Key digest.Key
	// Family is the same for calls with the same arguments and directory.
	Family digest.Digest
	// Notes are things that the user may wonder about.
	Notes []string
	// Widened says that a pattern may match files that it didn't when entries had format 1.
	Widened bool

	call     *Call
	others   []Part
	inputs   []Part
	sets     []*fileSet
	argFiles []argument
	absent   []argument
}

// UsageError is a mistake in the call. Any other error of Compute means that
// the call is sound but has no key, and should run uncached.
type UsageError struct{ Problem, Cure string }

func (e *UsageError) Error() string { return e.Problem }

// Hint returns the cure, if one is known.
func (e *UsageError) Hint() string { return e.Cure }

// Compute makes the key of c.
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
	s.arrangeAll(parts)
	s.Notes = finder.notes
	s.Widened = slices.ContainsFunc(slices.Concat(finder.inputs, c.Outputs), pattern.Pattern.IsAlternative) ||
		c.Gitignore && slices.ContainsFunc(finder.inputs, func(p pattern.Pattern) bool { return p.MayName() })
	s.Key, s.Family = digest.Key(hashParts(keyFormat, s.others, s.inputs)), hashParts("family", family)
	return s, nil
}

// arrangeAll sorts the parts. Inputs come last and are kept apart: a tree is in
// order as its walk gives it, and is too large to copy on every hit.
func (s *Snapshot) arrangeAll(parts []Part) {
	for _, set := range s.sets {
		switch {
		case set.kind != Input:
			parts = append(parts, set.parts...)
		case len(s.inputs) == 0 && isArranged(set.parts):
			s.inputs = slices.Clip(set.parts)
		default:
			s.inputs = append(s.inputs, set.parts...)
		}
	}
	s.others, s.inputs = arrange(parts), arrange(s.inputs)
}

func (s *Snapshot) parts() []Part { return slices.Concat(s.others, s.inputs) }

func (c *Call) familyParts(args []string) []Part {
	parts := []Part{{Kind: GivenKey, Detail: c.Key}}
	if c.Key == "" {
		var w wire.Writer
		w.Texts(args)
		parts[0] = Part{Kind: Arguments, Digest: digest.Of(w.Buf)}
	}
	switch place := c.Place; {
	case place.AnyDir:
	case place.Shared():
		rel, _ := fsys.Within(place.Dir, place.Root)
		parts = append(parts, Part{Kind: Directory, Detail: "./" + rel})
	case place.Logical != place.Dir:
		// A command can see both: pwd prints one, and pwd -P the other.
		parts = append(parts, Part{Kind: Directory, Detail: place.Logical + " -> " + place.Dir, Digest: digest.OfString(place.Dir)})
	default:
		parts = append(parts, Part{Kind: Directory, Detail: place.Dir})
	}
	return parts
}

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
				parts = append(parts, Part{Kind: Env, Name: envName(name), Digest: digest.OfString(value)})
			}
		}
		if len(parts) == before && !pattern.HasMeta(want) {
			parts = append(parts, Part{Kind: Env, Name: want, Detail: "unset"})
		}
	}
	return parts, nil
}

func envName(name string) string {
	if runtime.GOOS == "windows" {
		return strings.ToUpper(name)
	}
	return name
}
