package call

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/evidence"
	"github.com/cachier-cli/cachier/keying"
	"github.com/cachier-cli/cachier/store"
)

// Keyed is a call with its key, and with all that the key was made from.
type Keyed struct {
	Call
	Place   pattern.Place
	Outputs pattern.Set
	Stdin   Stdin

	// ComputeKey sets the rest.
	Key      digest.Key
	Snapshot *keying.Snapshot
	// Answers holds what the --key-cmd commands printed.
	Answers []keying.Part
	// Interpreters is zero unless the call is untraced, and its executable is a script.
	Interpreters digest.Digest
	// View, Variables and tool are set only for a traced call.
	tool        *tools.Program
	View        trace.View
	Variables   evidence.Environment
	arrangement trace.Streams
	// KeepsFile says that the call is a step that writes straight to the file on its stdout, in which it may seek.
	KeepsFile bool
}

// AsGiven returns a call of which nothing has been read. That is enough to run it uncached.
func AsGiven(c Call) Keyed {
	if c.Options.NoStdin {
		return Keyed{Call: c, Stdin: Stdin{Stdin: proc.NullStdin()}}
	}
	return Keyed{Call: c}
}

// Parse reads a call's paths. It touches neither the cache nor stdin. With an error, it returns as much as it has read.
func Parse(c Call, report cache.Reporter) (Keyed, error) {
	k, s := AsGiven(c), c.Options
	if c.Dir == "" {
		return k, errors.New("the working directory can't be found")
	}
	root := s.Root
	if len(s.Inputs) == 0 && !s.Trace && root != "" {
		// With no inputs, the directory is all that tells two checkouts apart.
		report.Notef("--root has no effect without -i or --trace")
		root = ""
	}
	k.Place = pattern.At(c.Dir, c.Env.Get("PWD"), root, s.AnyDir)
	if !fsys.IsWithin(k.Place.Dir, k.Place.Root) && c.Step == nil {
		return k, Usagef("", "the working directory is not inside --root %q", s.Root)
	}
	var err error
	k.Outputs, err = parseOutputs(k.Place, s)
	return k, err
}

// parseOutputs returns the declared outputs in their one order. Those that are declared as inputs too are marked InPlace.
func parseOutputs(place pattern.Place, s *config.Settings) (pattern.Set, error) {
	outputs, err := place.ParseFlag(s.Outputs)
	if err != nil {
		return nil, Usagef("", "output %v", err)
	} else if len(outputs) == 0 {
		return nil, nil
	}
	order := func(a, b pattern.Pattern) int {
		return cmp.Or(entry.ComparePaths(a.Name, b.Name), strings.Compare(a.Declared, b.Declared))
	}
	slices.SortFunc(outputs, order)
	outputs = slices.CompactFunc(outputs, func(a, b pattern.Pattern) bool { return order(a, b) == 0 })
	for _, input := range DeclaredInputs(place, s) {
		for i := range outputs {
			outputs[i].InPlace = outputs[i].InPlace || outputs[i].Name == input.Name
		}
	}
	return outputs, nil
}

// DeclaredInputs returns the patterns of -i and --optional-input. It passes over a bad one, which ComputeKey reports.
func DeclaredInputs(place pattern.Place, s *config.Settings) pattern.Set {
	required, _ := place.ParseFlag(s.Inputs)
	optional, _ := place.ParseFlag(s.OptionalInputs)
	return append(required, optional...)
}

// WithStdin returns k with its stdin examined, and still there for the command to read. The caller must close
// the result's Stdin, even after an error.
func (k Keyed) WithStdin(c *cache.Cache) (_ Keyed, err error) {
	k.Stdin, err = readStdin(c, k.Call, spoolStdin)
	if k.Options.Warm && !k.Stdin.Keyed {
		k.Stdin.Stdin = proc.NullStdin() // The background run has none, whatever ours is.
	}
	return k, err
}

// WithStdinHashed is WithStdin for a call whose command won't run, so --stdin needn't keep the bytes.
func (k Keyed) WithStdinHashed(c *cache.Cache) (_ Keyed, err error) {
	k.Stdin, err = readStdin(c, k.Call, hashStdin)
	return k, err
}

// ComputeKey returns k with its key. The cache need not be open, but remembers digests if it is.
func (k Keyed) ComputeKey(c *cache.Cache, report cache.Reporter) (Keyed, error) {
	s := k.Options
	executables, err := k.executables()
	if err != nil {
		return k, err
	}
	if k.Answers, err = k.askKeyCmds(); err != nil {
		return k, err
	}
	if s.Trace {
		k.KeepsFile = k.Step != nil && !k.Step.Tool.IsBuildTool && proc.IsFreshFile(k.Streams.Out)
		k.tool = k.identify()
		k.Variables = k.splitVariables()
		k.View, k.arrangement = k.traceView(c.Dir), k.arrangeStreams()
	}
	var private []string
	if c.Dir != "" {
		private = append(store.Files(c.Dir), c.Dir)
	}

	defer report.Busy("hashing")()
	k.Snapshot, err = keying.Compute(&keying.Call{
		Place: k.Place, Args: k.Args, Shell: s.Shell != "", Traced: s.Trace, IgnoreArgs: s.IgnoreArgs, Key: s.Key, Executables: executables,
		Inputs: s.Inputs, OptionalInputs: s.OptionalInputs, Excludes: s.Excludes, Gitignore: s.Gitignore,
		Outputs: k.Outputs, Private: private, Envs: s.Envs, Environ: Unnested(k.Env), Places: k.View.Places, Respells: k.Variables.Respells,
		Facts: slices.Concat(k.Answers, k.Stdin.parts(), k.traceParts(), flagParts(s)),
	}, c.Hasher())
	if err != nil {
		return k, err
	}
	if k.Interpreters, err = k.interpreters(executables, c.Hasher()); err != nil {
		return k, err
	}
	for _, note := range k.Snapshot.Notes {
		report.Notef("%s", note)
	}
	k.Key = k.Snapshot.Key
	return k, nil
}

func flagParts(s *config.Settings) (parts []keying.Part) {
	for _, scope := range s.Scopes {
		parts = append(parts, keying.Part{Kind: keying.Scope, Name: scope})
	}
	for flag, given := range map[string]bool{"--pty": s.PTY, "--clean": s.Clean, "--pure-env": s.PureEnv} {
		if given {
			parts = append(parts, keying.Part{Kind: keying.Flag, Name: flag})
		}
	}
	return parts
}

// Recheck returns nil if all that the key was made from is still as it was. Call it after the run.
func (k *Keyed) Recheck(hasher memo.Hasher, report cache.Reporter) error {
	endBusy := report.Busy("hashing")
	err := k.Stdin.recheck()
	if err == nil {
		err = k.Snapshot.Recheck(hasher)
	}
	if err == nil {
		err = k.recheckInterpreters(hasher)
	}
	endBusy()
	if err != nil {
		return err
	}
	return k.recheckKeyCmds()
}

// Event returns a line for the log about this call.
func (k *Keyed) Event(kind store.EventKind, reason string) store.Event {
	return store.Event{Time: clock.Now(), Kind: kind, Key: k.Key, Name: k.Name(), Profile: k.Options.Profile, Reason: reason}
}
